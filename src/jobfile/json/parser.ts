// Detects the layout of a JSON file and picks its parser.
import { isRecord } from '../../core/checks.js';
import { MAX_RECORD, type Parser, type Records, readError } from '../records.js';
import { JsonElements } from './elements.js';
import { jsonLinesParser } from './value.js';

/** A first line of this length that opens an array is taken for the top array, not for one of many JSON lines. */
const LONG_LINE = 65_536;

/** Leading comments and Markdown fences are reported as malformed, and ignored when detecting the format. */
const PREAMBLE = /^\s*(?:(?:\/[/*]|#|```)[^\r\n]*\s*)*/;

function tryParse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Tells from its start whether a .json file is an array, JSON lines or a series of indented objects. */
export class JsonParser implements Parser {
  private buffered = '';
  private nextDetectAt = 0;
  private parser?: Parser;

  /** With `expectLines`, only a bracket alone on the first line shows that the file is something else. */
  constructor(
    private readonly records: Records,
    private readonly expectLines: boolean,
  ) {}

  push(text: string): void {
    if (this.parser) return this.parser.push(text);
    this.buffered += text;
    // Each detection scans the whole buffer, so detect less often as it grows.
    if (this.buffered.length < this.nextDetectAt) return;
    this.nextDetectAt = this.buffered.length > LONG_LINE ? this.buffered.length * 2 : 0;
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
    if (this.expectLines && first !== '[' && first !== '{') {
      if (ended || first !== '') this.start(jsonLinesParser(this.records, false));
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
    const indented = /^\{\s*$|^\{.*[[{]$/.test(first);
    const several = indented ? /[\r\n]\},?\s*\{/.test(text) : more;
    if (!several && !ended && !(input === 'paused' && lineEnd >= 0 && !indented)) return;
    if (!several) this.refuseWrapper(tryParse(text.trimEnd()), text.trimEnd() !== first);
    const spansLines = indented || /^\{.*[\r\n]+\s*"/.test(text);
    this.start(spansLines ? new JsonElements(this.records) : jsonLinesParser(this.records, false));
  }

  /** One object around the real list would run as a single job, and look like success. */
  private refuseWrapper(value: unknown, spansLines: boolean): void {
    if (!isRecord(value)) return;
    const keys = Object.keys(value);
    const list = keys.find((key) => Array.isArray(value[key]) && (keys.length === 1 || value[key].some(isRecord)));
    if (list === undefined) return;
    const asOne = spansLines ? 'put it in [ ]' : 'use --format jsonl';
    const pipe = `pipe in \`jq '.${/^[a-z_]\w*$/i.test(list) ? list : JSON.stringify(list)}'\` with --format json`;
    throw readError(this.records.name, `it is one object, not an array; ${pipe}, or ${asOne} to make it one job`);
  }

  private start(parser: Parser): void {
    this.parser = parser;
    parser.push(this.buffered);
    this.buffered = '';
  }
}
