// Reads a journal into a JournalIndex, for a run that resumes it.
import { plural } from '../util/text.js';
import type { Header, JournalOwner } from './format.js';
import type { JournalIndex } from './journal-index.js';
import { checkOwner } from './owner.js';
import { Scanner } from './scan.js';
import type { JournalSettings } from './settings.js';

export function warnOfDamage(path: string, count: number): void {
  const message = `The journal ${path} has ${plural(count, 'damaged line')}. Those jobs run again.`;
  process.emitWarning(message, 'BossworkWarning');
}

/** `validLength` is the length of the file without its last line, if that was only partly written. */
export function load(
  descriptor: number,
  path: string,
  { owner, skipFailed = false, acceptChange }: JournalSettings,
  index: JournalIndex,
): { validLength: number; header?: Header; ownerChanged: boolean } {
  let header: Header | undefined;
  let saved: JournalOwner | undefined;
  const scanner = new Scanner(descriptor, path, {
    header: (line) => (saved = header = line),
    numbers({ from, jobs, canonical = false }) {
      for (let i = 0; i < jobs.length; i++) index.add(from + i, String(jobs[i]), canonical);
    },
    outcome: (id, failed, offset, length) => index.setOutcome(id, offset, failed && !skipFailed ? 0 : length),
    run: (line) => (saved = (line.status === 'started' && line.owner) || saved),
  });
  while (scanner.next());
  const ownerChanged = saved !== undefined && checkOwner(path, saved, owner, acceptChange);
  if (scanner.damaged > 0) warnOfDamage(path, scanner.damaged);
  return { validLength: scanner.offset, header, ownerChanged };
}
