// Warns when JSON arrives on stdin, which is read as lines of text unless a format is given.
import type { Parser, Records } from '../records.js';

const SAMPLE = 200;

/** Not `[INFO] started`, `[1] note`, `[2024-01-01]` or `{a,b}.txt`. */
const JSON_START = /^(?:\[\s*)*(?:[[{]\s*$|\{\s*"[^"]*"\s*:|\[\s*(?:"[^"]*"|-?[\d.]+|true|false|null)\s*(?:,|\]\s*$))/;

export function warningOfJson(parser: Parser, records: Records): Parser {
  let head: string | undefined = '';
  function check(text: string): void {
    head = undefined;
    if (!JSON_START.test(text.slice(0, SAMPLE).split(/[\r\n]/)[0])) return;
    records.warn(
      'It looks like JSON, but each line is read as text. Use --format json to parse it, or --format lines to keep the text.',
    );
  }
  return {
    push(text) {
      if (head !== undefined) {
        head = (head + text).trimStart();
        if (head.length >= SAMPLE || /[\r\n]/.test(head)) check(head);
      }
      parser.push(text);
    },
    pause: () => parser.pause?.(),
    end() {
      if (head !== undefined) check(head);
      parser.end();
    },
  };
}
