// The `skip` option for text formats.
import type { Format, ReadJobsOptions } from './options.js';
import type { Parser, Records } from './records.js';

/**
 * Drops the first lines, and keeps line numbers true. A parser that ignores blank lines gets a blank line for each,
 * since it may put numbers in its own messages.
 */
export function skipping(
  parser: Parser,
  records: Records,
  format: Format,
  { skip: count = 0, null: nul, trim }: ReadJobsOptions,
): Parser {
  const ignoresBlankLines = format !== 'lines' && !nul;
  const cutsAtCr = !nul && (format !== 'lines' || trim !== false);
  const lineEnd = nul ? /\0/g : cutsAtCr ? /\r\n?|\n/g : /\n/g;
  let left = count;
  let afterCarriage = false;
  if (!ignoresBlankLines) records.lineOffset = count;
  return {
    push(text) {
      if (text === '') return;
      const before = left;
      let from = afterCarriage && text.startsWith('\n') ? 1 : 0;
      while (left > 0 && from < text.length) {
        lineEnd.lastIndex = from;
        const found = lineEnd.test(text);
        from = found ? lineEnd.lastIndex : text.length;
        if (found) left--;
      }
      afterCarriage = cutsAtCr && from === text.length && text.endsWith('\r');
      parser.push((ignoresBlankLines ? '\n'.repeat(before - left) : '') + text.slice(from));
    },
    pause: () => parser.pause?.(),
    isInDoubt: () => parser.isInDoubt?.() ?? false,
    end() {
      if (left > 0) records.warn(`--skip ${count} leaves no lines.`);
      parser.end();
    },
  };
}
