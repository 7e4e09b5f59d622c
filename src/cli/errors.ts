// Formats and prints the errors of the CLI.
import { codeOf, messageOf } from '../core/errors.js';
import { whyDenied } from '../core/permissions.js';
import { printable } from '../util/text.js';
import { VALUES_WITH_HYPHENS } from './run/arguments.js';
import { adviceForValue } from './run/other-flags.js';
import { screen } from '../os/screen.js';

/** Flags and commands of similar tools, and their bosswork equivalents. `run` has a longer list of its own. */
const SUGGESTIONS: [RegExp, string][] = [
  [/^unknown option '(--jobs|--max-procs|--threads|--instances|-P|-i')/, '-j, --workers'],
  [/^unknown command 'start'/, '`bosswork serve`'],
  [/^unknown command '(reload|restart|scale|upgrade|dump|stop|kill|pause|resume)'/, '`bosswork ctl $1`'],
];

/** Error messages may quote a Redis URL from the arguments. */
const withoutPasswords = (text: string): string =>
  text.replace(/(rediss?:\/+)\S*@/gi, '$1…@').replace(/([?&]password=)[^\s&']*/gi, '$1…');

/** One of commander's messages as one line that names the fix. */
export function usageLine(message: string, flagsAfterValues: string[]): string {
  const [problem, guess = '(See --help.)'] = message.replace(/^error: /, '').split(/\n(?=\(Did you mean)/);
  if (problem.includes(' is invalid')) return `${problem} ${adviceForValue(problem) ?? ''}`.trimEnd();
  const flag = /^unknown option '(-[^-].*)'$/s.exec(problem)?.[1];
  if (flag && flagsAfterValues.includes(flag)) return `${problem}. ${VALUES_WITH_HYPHENS}`;
  const [suggestion] = SUGGESTIONS.flatMap(
    ([pattern, ours]) => pattern.exec(problem)?.[0].replace(pattern, ours) ?? [],
  );
  return `${problem.replace(/\.$/, '')}. ${suggestion ? `Did you mean ${suggestion}?` : guess.slice(1, -1)}`;
}

/** Errors with a code are usage errors, and need no stack trace. Any other is a bug, and gets one. */
export function printError(error: unknown): void {
  const text = codeOf(error) === undefined && error instanceof Error ? (error.stack ?? '') : messageOf(error);
  const denied = whyDenied(error);
  const [first, ...rest] = withoutPasswords(denied ? `${denied}.` : text)
    .trimEnd()
    .split('\n')
    .map(printable);
  screen.say(`${screen.paint('red', 'bosswork:')} ${first}`, ...rest.map((line) => `  ${line}`));
}
