// The streaming parser for JSON that spans lines.
import { MAX_RECORD, type Parser, type Records, TOO_LARGE } from '../records.js';
import { isBlank } from '../text/lines.js';
import { addJson } from './value.js';

const [TAB, LF, CR, SPACE, QUOTE, COMMA, COLON, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, BOM] = [
  9, 10, 13, 32, 34, 44, 58, 92, 91, 93, 123, 125, 0xfeff,
];

/** Bounds the memory for a file of nothing but opening brackets. */
const MAX_BRACKETS = 1_000_000;

/** Splits a top-level array, or a series of objects, into elements. `JSON.parse()` then validates each. */
export class JsonElements implements Parser {
  line: number;
  private place: 'between' | 'element' | 'string' | 'escape' = 'between';
  private inArray: boolean;
  private brackets: number[] = [];
  private untrackedBrackets = 0;
  private partial = '';
  private skipping = false;
  private hasOpenString = false;
  private startLine = 1;
  /** The width of the line's leading space, or -1 once that has ended. */
  private indent = 0;
  private startIndent = -1;
  private lastCode = 0;
  private lastToken = 0;

  /** With `listLine`, the text starts after the `[` of one list, which is on that line. */
  constructor(
    private readonly records: Records,
    private readonly listLine?: number,
  ) {
    this.inArray = listLine !== undefined;
    this.line = listLine ?? 1;
    if (this.inArray) this.indent = -1;
  }

  /** If the one list ends in this text, returns the offset after its `]`. */
  push(text: string): number | undefined {
    let from = 0;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === LF || code === CR) {
        if (code === CR || (at > 0 ? text.charCodeAt(at - 1) : this.lastCode) !== CR) this.line++;
        this.indent = 0;
        if (this.place === 'between') continue;
        // No string spans lines, so a missing quote spoils only its own element.
        this.hasOpenString ||= this.place !== 'element';
        this.place = 'element';
        if (this.brackets.length === 0) this.finish(text.slice(from, at));
      } else if (this.place === 'string') {
        if (code === QUOTE) this.place = 'element';
        else if (code === BACKSLASH) this.place = 'escape';
      } else if (this.place === 'escape') {
        this.place = 'string';
      } else if (code === SPACE || code === TAB || code === BOM) {
        if (this.indent >= 0) this.indent++;
      } else {
        if (this.place === 'element' && this.endsElement(code)) this.finish(text.slice(from, at));
        if (this.place === 'between' && this.begin(code)) from = at;
        if (this.place === 'element') this.track(code);
        else if (!this.inArray && this.listLine !== undefined) return at + 1;
        this.indent = -1;
      }
    }
    if (this.place !== 'between') this.append(text.slice(from));
    if (text !== '') this.lastCode = text.charCodeAt(text.length - 1);
    return undefined;
  }

  end(): void {
    const unfinished = this.place !== 'between';
    if (this.inArray) {
      const problem = 'The array never closes: the file is cut short, or a bracket is missing from here on.';
      this.records.addMalformed(problem, unfinished ? this.startLine : this.line, this.partial);
    } else if (unfinished) this.finish('');
  }

  private endsElement(code: number): boolean {
    if (this.brackets.length === 0) return code === COMMA || (code === CLOSE_LIST && this.inArray);
    // A brace in place of a key, in line with the element's own, is the next element after a missing `}`.
    const outdented =
      this.indent >= 0 && (this.indent <= this.startIndent || (this.hasOpenString && this.startIndent < 0));
    return outdented && code === OPEN_OBJECT && this.lastToken !== COLON && this.brackets.at(-1) === OPEN_OBJECT;
  }

  private begin(code: number): boolean {
    if (code === COMMA) return false;
    if (code === (this.inArray ? CLOSE_LIST : OPEN_LIST)) {
      this.inArray = !this.inArray;
      return false;
    }
    this.place = 'element';
    this.startLine = this.line;
    this.startIndent = this.indent;
    return true;
  }

  private track(code: number): void {
    if (code === QUOTE) this.place = 'string';
    else if (code === OPEN_LIST || code === OPEN_OBJECT) {
      if (this.brackets.length < MAX_BRACKETS) this.brackets.push(code);
      else this.untrackedBrackets++;
    } else if (this.untrackedBrackets > 0 && (code === CLOSE_LIST || code === CLOSE_OBJECT)) this.untrackedBrackets--;
    else if (code === CLOSE_OBJECT) this.closeObject();
    else if (code === CLOSE_LIST && this.brackets.at(-1) === OPEN_LIST) this.brackets.pop();
    this.lastToken = code;
  }

  /** Closes the lists that were left open in it, too. */
  private closeObject(): void {
    while (this.brackets.pop() === OPEN_LIST);
  }

  private append(text: string): void {
    if (this.skipping) return;
    this.partial += text;
    if (this.partial.length <= MAX_RECORD) return;
    this.records.addMalformed(TOO_LARGE, this.startLine, this.partial);
    this.partial = '';
    this.skipping = true;
  }

  private finish(rest: string): void {
    this.append(rest);
    const text = this.partial.trim();
    if (!isBlank(text)) addJson(this.records, text, this.startLine);
    this.partial = '';
    this.skipping = false;
    this.hasOpenString = false;
    this.untrackedBrackets = 0;
    this.place = 'between';
    if (this.brackets.length > 0) this.brackets = [];
  }
}
