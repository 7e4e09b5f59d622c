// Facts about processes, such as whether the one that wrote a lock is still there although pids are reused.
import { readFileSync } from 'node:fs';
import { codeOf } from '../errors.js';

/** What the kernel says of a process. Systems without /proc say nothing. */
function statOf(pid: number): { state?: string; start: string; background?: boolean } {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { state: fields[0], start: fields[19], background: Number(fields[5]) > 0 && fields[5] !== fields[2] };
  } catch {
    return { start: '' };
  }
}

/** What sets a process apart from a later one with its pid. It may be empty. */
export const birthmarkOf = (pid: number): string => statOf(pid).start;

export function isRunning(pid: number, birthmark = ''): boolean {
  if (!(pid > 0)) return false;
  try {
    process.kill(pid, 0);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') return false;
  }
  const { state, start } = statOf(pid);
  return state !== 'Z' && (birthmark === '' || start === '' || start === birthmark);
}

/** Whether a shell has put this process in the background of its terminal. */
export const isInBackground = (): boolean => statOf(process.pid).background ?? false;
