// Runs in a service's worker: makes the process look to the module as if `node module.js` had started it.
import Module from 'node:module';
import { fileURLToPath } from 'node:url';
import { messageOf } from '../../core/errors.js';
import type { Load } from '../../wire/messages.js';
import { importModule } from '../module.js';

type Compile = (this: Module, source: string, filename: string, ...rest: unknown[]) => unknown;

const idOf = (name: string | number): string | number => (/^\d+$/.test(String(name)) ? Number(name) : name);

/** The group that a user logs in with. Node has no call for it. */
function groupOf(user: string | number): number {
  const { execFileSync } = process.getBuiltinModule('node:child_process');
  return Number(execFileSync('id', ['-g', '--', String(user)], { stdio: 'pipe', encoding: 'utf8' }));
}

function changeIdentity(user: string | number | undefined, group: string | number | undefined): void {
  try {
    const gid = group === undefined ? user !== undefined && groupOf(user) : idOf(group);
    if (gid === false) return;
    const { initgroups } = process as unknown as {
      initgroups: (user: string | number, group: string | number) => void;
    };
    if (user !== undefined && process.getuid?.() === 0) {
      // Root's own groups must go, also for a user that is only a number.
      process.setgroups?.([gid]);
      if (typeof idOf(user) === 'string') initgroups(user, gid);
    }
    process.setgid?.(gid);
    if (user !== undefined) process.setuid?.(idOf(user));
  } catch (cause) {
    const who = [user !== undefined && `user ${user}`, group !== undefined && `group ${group}`].filter(Boolean);
    const why = messageOf(cause).trim().split('\n').at(-1);
    throw new Error(`Cannot run as ${who.join(' and ')} (${why}). They must exist, and the boss must be root.`, {
      cause,
    });
  }
}

/** Many servers listen only `if (require.main === module)`, or if `process.argv[1]` is their file. */
export function makeMain(path: string): void {
  process.argv[1] = path;
  const prototype = Module.prototype as unknown as { _compile: Compile };
  const compile = prototype._compile;
  prototype._compile = function (source, filename, ...rest) {
    if (filename === path) Object.assign(process, { mainModule: this });
    return compile.call(this, source, filename, ...rest);
  };
}

export function becomeWorker({ module, service }: Load): Promise<Record<string, unknown>> {
  changeIdentity(service?.user, service?.group);
  makeMain(fileURLToPath(module));
  return importModule(module);
}
