// Reads a journal into a JournalIndex, for a run that resumes it.
import { plural } from '../util/text.js';
import { isSameModule } from '../core/module-files.js';
import { type Header, JournalError, type JournalOwner } from './format.js';
import type { JournalIndex } from './journal-index.js';
import { Scanner } from './scan.js';
import type { JournalSettings } from './settings.js';

const kindOf = (owner: JournalOwner): string => ['command', 'queue'].find((key) => key in owner) ?? 'module';

function describe(owner: JournalOwner): string {
  if ('command' in owner) return `the command ${JSON.stringify(owner.command)}`;
  return 'queue' in owner ? `the queue ${JSON.stringify(owner.queue)}` : `the module ${owner.module}`;
}

/** Returns whether the owner has changed. Throws unless that is accepted. */
function checkOwner(path: string, saved: JournalOwner, owner: JournalOwner, accepted: boolean | undefined): boolean {
  const matches = ([key, value]: [string, string]): boolean => {
    const before = (saved as Record<string, unknown>)[key];
    return 'module' in owner && typeof before === 'string' ? isSameModule(before, value) : before === value;
  };
  if (Object.entries(owner).some(matches)) return false;
  // The results of a module are not the output of a command.
  const mayChange = accepted !== undefined && kindOf(saved) === kindOf(owner);
  if (mayChange && accepted) return true;
  const advice = mayChange ? ', or give --accept-change to keep the jobs that are done' : '';
  const limit = accepted ? ` --accept-change cannot turn a ${kindOf(saved)} into a ${kindOf(owner)}.` : '';
  throw new JournalError(
    `The journal ${path} belongs to ${describe(saved)}, not to ${describe(owner)}.${limit} Name another file${advice}.`,
  );
}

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
