// Splits text into lines.
import { MAX_RECORD, type Parser, type Records, TOO_LARGE } from '../records.js';

export interface LineListener {
  /** `before` is the break that ended the previous line. A line's own is not known yet when it ends in CR. */
  line(text: string, number: number, before: string, endsInCr: boolean): void;
  tooLarge(start: string, number: number): void;
}

/** A lone Ctrl-Z is how DOS tools end a file. */
export const isBlank = (trimmed: string): boolean => trimmed === '' || trimmed === '\x1a';

/** Cuts text at LF, CRLF and CR, or only at NUL, or only at LF. */
export class LineSplitter implements Parser {
  /** The number of the line that has not ended yet. */
  number = 1;
  private partial = '';
  private lastBreak = '';
  private skipping = false;

  constructor(
    private readonly listener: LineListener,
    private readonly nul = false,
    private readonly cutsAtCr = !nul,
  ) {}

  push(text: string): void {
    const separator = this.nul ? '\0' : '\n';
    let from = 0;
    let lineFeed = text.indexOf(separator);
    let carriage = this.cutsAtCr ? text.indexOf('\r') : -1;
    while (lineFeed >= 0 || carriage >= 0) {
      const atCarriage = carriage >= 0 && (lineFeed < 0 || carriage < lineFeed);
      const at = atCarriage ? carriage : lineFeed;
      if (!atCarriage && at === from && this.lastBreak === '\r' && this.partial === '' && !this.skipping) {
        this.lastBreak = '\r\n';
      } else {
        this.append(text.slice(from, at));
        this.finishLine(atCarriage);
        this.lastBreak = atCarriage ? '\r' : separator;
      }
      from = at + 1;
      if (atCarriage) carriage = text.indexOf('\r', from);
      else lineFeed = text.indexOf(separator, from);
    }
    this.append(text.slice(from));
  }

  end(): void {
    if (this.partial !== '') this.finishLine(false);
  }

  private append(text: string): void {
    if (this.skipping) return;
    this.partial += text;
    if (this.partial.length <= MAX_RECORD) return;
    this.listener.tooLarge(this.partial, this.number);
    this.partial = '';
    this.skipping = true;
  }

  private finishLine(endsInCr: boolean): void {
    if (!this.skipping) this.listener.line(this.partial, this.number, this.lastBreak, endsInCr);
    this.partial = '';
    this.skipping = false;
    this.number++;
  }
}

export function lineParser(records: Records, nul: boolean, line: LineListener['line']): Parser {
  return new LineSplitter({ line, tooLarge: (start, number) => records.addMalformed(TOO_LARGE, number, start) }, nul);
}
