// Whether a journal belongs to the module, command or queue that wants to resume it.
import { optionOrFlag } from '../core/option-names.js';
import { isSameModule } from '../core/module-files.js';
import { JournalError, type JournalOwner } from './format.js';
import type { JournalSettings } from './settings.js';

const kindOf = (owner: JournalOwner): string => ['command', 'queue'].find((key) => key in owner) ?? 'module';

function describe(owner: JournalOwner): string {
  if ('command' in owner) return `the command ${JSON.stringify(owner.command)}`;
  return 'queue' in owner ? `the queue ${JSON.stringify(owner.queue)}` : `the module ${owner.module}`;
}

/** The last folder of a path that has one of the usual names of TypeScript's `outDir`. */
const OUT_DIR = /^(.*[\\/]|)(?:dist|build|out|lib)([\\/])/;

/** Whether `built` is what `source` compiles to in another folder, as `dist/a.js` is for `src/a.ts` or `a.ts`. */
function isBuiltFrom(built: string, source: string): boolean {
  if (!/\.[cm]?tsx?$/.test(source)) return false;
  const moved = ['$1src$2', '$1'].map((folder) => built.replace(OUT_DIR, folder));
  return moved.some((path) => path !== source && isSameModule(path, source));
}

function isSameOwner(saved: JournalOwner, owner: JournalOwner): boolean {
  return Object.entries(owner).some(([key, now]: [string, string]) => {
    const before = (saved as Record<string, unknown>)[key];
    if (!('module' in owner) || typeof before !== 'string') return before === now;
    return isSameModule(before, now) || isBuiltFrom(before, now) || isBuiltFrom(now, before);
  });
}

/** Returns whether the owner has changed. Throws unless that is accepted. */
export function checkOwner(
  path: string,
  saved: JournalOwner,
  owner: JournalOwner,
  { acceptChange: accepted }: JournalSettings,
): boolean {
  if (isSameOwner(saved, owner)) return false;
  // The results of a module are not the output of a command.
  const mayChange = kindOf(saved) === kindOf(owner);
  if (mayChange && accepted) return true;
  const acceptChangeName = optionOrFlag('`acceptChange: true`', '--accept-change');
  const limit = accepted ? ` ${acceptChangeName} cannot turn a ${kindOf(saved)} into a ${kindOf(owner)}.` : '';
  const resume = mayChange
    ? `Give ${acceptChangeName} to keep the jobs that are done`
    : `Use that ${kindOf(saved)} to resume`;
  throw new JournalError(
    `The journal ${path} belongs to ${describe(saved)}, not to ${describe(owner)}.${limit} ${resume}, or name another file to start over.`,
  );
}
