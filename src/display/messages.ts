// Prints what the readers of job files and the command template have to say, each message once.
import type { ReadReporter } from '../jobfile/reporter.js';
import { printable } from '../util/text.js';
import { screen } from '../os/screen.js';

/** With `asJson`, each is a line of the log. `verbose` adds what a reader has detected. */
export function messagePrinter({ asJson = false, verbose = false } = {}): ReadReporter {
  // A long file is read twice, to learn the total.
  const said = new Set<string>();
  const say = (level: 30 | 40, message: string): void => {
    if (said.has(message)) return;
    said.add(message);
    if (asJson) screen.say(printable(JSON.stringify({ level, time: Date.now(), msg: message })));
    else screen.say(`${screen.paint(level === 40 ? 'yellow' : 'dim', 'bosswork:')} ${printable(message)}`);
  };
  return {
    warn: (message) => say(40, message),
    detected: verbose ? (message) => say(30, message) : undefined,
  };
}
