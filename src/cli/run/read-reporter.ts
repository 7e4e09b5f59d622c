// Prints what the readers of job files and the command template have to say, each message once.
import type { ReadReporter } from '../../jobfile/reporter.js';
import { printable } from '../../util/text.js';
import { screen } from '../../os/screen.js';
import type { RunFlags } from './flags.js';

type Flags = Pick<RunFlags, 'logFormat' | 'logFile' | 'dryRun' | 'verbose'>;

/** With a JSON log on stderr, nothing else is printed there. */
export const logsOnly = ({ logFormat, logFile }: Flags): boolean => logFormat === 'json' && logFile === undefined;

export function readReporterFor(flags: Flags): ReadReporter {
  // A long file is read twice, to learn the total.
  const said = new Set<string>();
  const say = (level: 30 | 40, message: string): void => {
    if (said.has(message)) return;
    said.add(message);
    if (logsOnly(flags)) screen.say(printable(JSON.stringify({ level, time: Date.now(), msg: message })));
    else screen.say(`${screen.paint(level === 40 ? 'yellow' : 'dim', 'bosswork:')} ${printable(message)}`);
  };
  return {
    warn: (message) => say(40, message),
    detected: flags.dryRun || flags.verbose ? (message) => say(30, message) : undefined,
  };
}
