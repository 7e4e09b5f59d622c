// Parsers for the values of flags that only `bosswork run` has.
import { InvalidArgumentError } from 'commander';
import { MAX_BLOCK } from '../../batch/input/blocks.js';
import type { HaltOptions } from '../../batch/options.js';
import { HALT_COUNTS } from '../../batch/stop-rules.js';
import { byteSizeOf } from '../../util/units.js';
import { oneOf } from '../values.js';

/** GNU parallel's short forms. */
const SHORT_FORMS = new Map([
  ['0', 'never'],
  ['1', 'soon,fail=1'],
  ['2', 'now,fail=1'],
  ['-1', 'soon,success=1'],
  ['-2', 'now,success=1'],
]);

export function parseHalt(text: string): HaltOptions | false {
  const long = SHORT_FORMS.get(text) ?? text.replace(/^\d+%$/, 'soon,fail=$&');
  if (long === 'never') return false;
  const [, when, counts, digits] = /^(now|soon),(\w+)=(\d{1,15}|[\d.]+%)$/.exec(long) ?? [];
  const [amount, percent] = [Number(digits?.replace('%', '')), long.endsWith('%')];
  const names = Object.keys(HALT_COUNTS);
  if (names.includes(counts) && amount > 0 && (!percent || amount <= 100))
    return { when, counts, amount, percent } as HaltOptions;
  throw new InvalidArgumentError(`Give now or soon, then ${oneOf(names)}: now,fail=1 or soon,success=10%.`);
}

/** With the `u` flag, Perl syntax that JavaScript lacks, such as `[[:space:]]`, is an error and not another pattern. */
export function parseColsep(text: string): RegExp {
  let separator: RegExp;
  try {
    const escaped = text.replace(/\\(\W)/gu, (_, char: string) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
    separator = new RegExp(escaped, 'u');
  } catch {
    throw new InvalidArgumentError("Give a JavaScript regular expression, such as ',', '\\t' or '\\s+'.");
  }
  if (separator.test(''))
    throw new InvalidArgumentError("It would split at every character. For a vertical bar, write '\\|'.");
  return separator;
}

/** As in GNU parallel, `1k` is 1,000 bytes and `1K` is 1,024. */
export function parseBlockSize(text: string): number {
  const [, amount = '', unit = ''] = /^([\d.]+)([km])$/.exec(text) ?? [];
  const size = Math.floor((unit ? Number(amount) * (unit === 'k' ? 1e3 : 1e6) : byteSizeOf(text)) ?? NaN);
  if (size >= 1 && size <= MAX_BLOCK) return size;
  throw new InvalidArgumentError('Give a size of up to 128M, such as 50K or 10M.');
}
