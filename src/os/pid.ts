// Asks whether a pid is in use, in the way that works on every system.
import { codeOf } from '../core/errors.js';

/** True for another user's process too. It may be a later process with the same pid. */
export function pidExists(pid: number): boolean {
  if (!(pid > 0)) return false;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
