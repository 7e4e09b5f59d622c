// Detects the layout of a JSON file and picks its parser.
import { pickFlags } from '../pick.js';
import { MAX_RECORD, type Parser, type Records, readError } from '../records.js';
import { JsonElements } from './elements.js';
import { JsonPicker } from './picker.js';
import { JsonScanner } from './scanner.js';
import { jsonLinesParser } from './value.js';
import { isFeatureCollection, wrappedLists } from './wrapper.js';

/** A first line of this length that opens an array is taken for the top array, not for one of many JSON lines. */
const LONG_LINE = 65_536;

/** Leading comments and Markdown fences are reported as malformed, and ignored when detecting the format. */
const PREAMBLE = /^\s*(?:(?:\/[/*]|#|```)[^\r\n]*\s*)*/;

/** A first line that leaves a list open, and a second line that is an element with its comma. */
const ELEMENTS_ON_LINES = /^\{.*[[,][ \t]*[\r\n]+[ \t]*\{.*\},[ \t]*[\r\n]/;

function tryParse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** How far the first value of the text goes: to its end, to a syntax error, or past the end of the text. */
function scanFirstValue(text: string): { outcome: 'closed' | 'invalid' | 'more'; scanner: JsonScanner } {
  const scanner = new JsonScanner();
  for (;;) {
    const outcome = scanner.scan(text, scanner.offset);
    if (outcome !== 'list') return { outcome, scanner };
  }
}

/** Tells from its start whether a .json file is an array, JSON lines or a series of indented objects. */
export class JsonParser implements Parser {
  private buffered = '';
  private nextDetectAt = 0;
  private parser?: Parser;

  /** With `expectLines`, only a first value that spans lines shows that the file is something else. */
  constructor(
    private readonly records: Records,
    private readonly expectLines: boolean,
  ) {}

  push(text: string): void {
    if (this.parser) return this.parser.push(text);
    this.buffered += text;
    // Each detection scans the whole buffer, so detect less often as it grows.
    if (this.buffered.length < this.nextDetectAt) return;
    this.nextDetectAt = this.buffered.length > LONG_LINE ? Math.min(this.buffered.length * 2, MAX_RECORD + 1) : 0;
    this.choose('more');
  }

  pause(): void {
    if (!this.parser && this.buffered.length <= LONG_LINE) this.choose('paused');
  }

  end(): void {
    if (!this.parser) this.choose('ended');
    this.parser?.end();
  }

  private choose(input: 'more' | 'paused' | 'ended'): void {
    const text = this.buffered.replace(PREAMBLE, '');
    const lineEnd = text.search(/[\r\n]/);
    const first = (lineEnd < 0 ? text : text.slice(0, lineEnd)).trimEnd();
    const ended = input === 'ended' || this.buffered.length > MAX_RECORD;
    const more = lineEnd >= 0 && text.slice(lineEnd).trim().length > 1;
    const continues = lineEnd >= 0 && first.startsWith('{') && scanFirstValue(first).outcome === 'more';
    if (this.expectLines && first !== '[' && !continues) {
      if (ended || lineEnd >= 0) this.start(jsonLinesParser(this.records, false));
      return;
    }
    if (text.startsWith('[')) {
      const line = lineEnd >= 0 && first.length < LONG_LINE && tryParse(first) !== undefined;
      if (line && more) this.start(jsonLinesParser(this.records, false));
      else if (
        ended ||
        (!line && (lineEnd >= 0 || first.length >= LONG_LINE || (input === 'paused' && first.endsWith(','))))
      )
        this.start(new JsonElements(this.records));
      return;
    }
    if (text.startsWith('{')) this.chooseForObject(text, first, ended ? 'ended' : input);
    else if (more || ended || (input === 'paused' && lineEnd >= 0)) this.start(jsonLinesParser(this.records, false));
  }

  private chooseForObject(text: string, first: string, input: 'more' | 'paused' | 'ended'): void {
    const { outcome, scanner } = scanFirstValue(text);
    const oneLine = scanner.line === 1;
    // One stray character, such as `;` or the Ctrl-Z of DOS, is no second value.
    const alone = outcome === 'closed' && /^\D?$/.test(text.slice(scanner.offset).trim());
    if (alone || outcome === 'more') {
      const lineIsComplete = alone && oneLine && /[\r\n]/.test(text);
      if (input === 'more' || (input === 'paused' && !lineIsComplete)) return;
    }
    if (outcome === 'invalid' && input === 'more' && text.split(/[\r\n]+/, 3).length < 3) return;
    const value = alone ? tryParse(text.slice(0, scanner.offset)) : undefined;
    if ((alone || outcome === 'more') && isFeatureCollection(value, text)) {
      this.records.detected('GeoJSON features');
      return this.start(new JsonPicker(this.records, 'features'));
    }
    // An object that is too large, cut short or damaged cannot be parsed, but its lines must not run as JSON lines.
    const isWrapper = alone || outcome === 'more' || (outcome === 'invalid' && ELEMENTS_ON_LINES.test(text));
    const { paths, likely } =
      value === undefined ? { paths: isWrapper ? [...scanner.lists] : [], likely: true } : wrappedLists(value);
    if (paths.length > 0) this.reportWrapper(paths, likely, oneLine);
    const spansLines =
      outcome === 'closed' ? !oneLine : /^\{\s*$|^\{.*[[{]$/.test(first) || /^\{.*[\r\n]+\s*"/.test(text);
    this.start(spansLines ? new JsonElements(this.records) : jsonLinesParser(this.records, false));
  }

  private reportWrapper(lists: string[], likely: boolean, oneLine: boolean): void {
    const asOne = oneLine ? 'use --format jsonl' : 'put it in [ ]';
    const fix = `use ${pickFlags(lists)} to read the list in it, or ${asOne} to make it one job`;
    if (likely) throw readError(this.records.name, `it is one object, not an array; ${fix}`);
    this.records.warn(`it is one object, so it is one job; ${fix} without this warning.`);
  }

  private start(parser: Parser): void {
    this.parser = parser;
    parser.push(this.buffered);
    this.buffered = '';
  }
}
