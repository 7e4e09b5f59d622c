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

/** Whether a process is provably younger than a moment, in epoch milliseconds, and so is not the one that was there then. */
export function startedAfter(pid: number, moment: number): boolean {
  const { start } = statOf(pid);
  // In ticks of 10 ms since boot. This process gives the offset, with a margin for a clock that has been set since.
  const startedAt = Date.now() - process.uptime() * 1000 + (Number(start) - Number(birthmarkOf(process.pid))) * 10;
  return start !== '' && startedAt > moment + 60_000;
}
