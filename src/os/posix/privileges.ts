// Drops root privileges, for a service's `user` and `group` options.
import { messageOf } from '../../core/errors.js';

const idOf = (name: string | number): string | number => (/^\d+$/.test(String(name)) ? Number(name) : name);

/** Node looks up only the effective user, so this process becomes that user for a moment. */
function accountOf(user: string | number): { username: string; gid: number } {
  const before = process.geteuid?.() ?? 0;
  process.seteuid?.(idOf(user));
  try {
    return process.getBuiltinModule('node:os').userInfo();
  } catch (cause) {
    throw new Error('the user has no account that names its group, so give a group too', { cause });
  } finally {
    process.seteuid?.(before);
  }
}

function primaryGroupOf(user: string | number): number {
  const { username, gid } = accountOf(user);
  if (username === user || typeof idOf(user) === 'number') return gid;
  // A second name of one uid may have another group. Only this case needs `id`, which small images lack.
  const { execFileSync } = process.getBuiltinModule('node:child_process');
  return Number(execFileSync('id', ['-g', '--', String(user)], { stdio: 'pipe', encoding: 'utf8' }));
}

/** Switches this process to the given user and group. Does nothing if neither is given. */
export function dropPrivileges(user: string | number | undefined, group: string | number | undefined): void {
  try {
    const gid = group === undefined ? user !== undefined && primaryGroupOf(user) : idOf(group);
    if (gid === false) return;
    const { initgroups } = process as unknown as {
      initgroups: (user: string | number, group: string | number) => void;
    };
    if (user !== undefined && process.getuid?.() === 0) {
      // Drop root's supplementary groups, even for a numeric user, for which `initgroups` is not called.
      process.setgroups?.([gid]);
      if (typeof idOf(user) === 'string') initgroups(user, gid);
    }
    process.setgid?.(gid);
    if (user !== undefined) process.setuid?.(idOf(user));
  } catch (cause) {
    const who = [user !== undefined && `user ${user}`, group !== undefined && `group ${group}`].filter(Boolean);
    const reason = messageOf(cause).trim().split('\n').at(-1);
    throw new Error(`Cannot run as ${who.join(' and ')} (${reason}). They must exist, and the boss must be root.`, {
      cause,
    });
  }
}
