// Facts about processes, such as whether the one that wrote a lock is still there although pids are reused.
import { pidExists } from '../pid.js';
import { statOf, TICK } from './proc.js';

/** What sets a process apart from a later one with its pid. It may be empty. */
export const startTimeOf = (pid: number): string => String(statOf(pid)?.startTime ?? '');

export function isRunning(pid: number, startTime = ''): boolean {
  if (!pidExists(pid)) return false;
  const stat = statOf(pid);
  return !stat || (!stat.zombie && (startTime === '' || String(stat.startTime) === startTime));
}

/** Whether a shell has put this process in the background of its terminal. */
export function isInBackground(): boolean {
  const stat = statOf(process.pid);
  return stat !== undefined && stat.foreground > 0 && stat.foreground !== stat.group;
}

/** Whether a process is provably younger than a moment, in epoch milliseconds, and so is not the one that was there then. */
export function startedAfter(pid: number, moment: number): boolean {
  const start = startTimeOf(pid);
  // In ticks of 10 ms since boot. This process gives the offset, with a margin for a clock that has been set since.
  const startedAt = Date.now() - process.uptime() * 1000 + (Number(start) - Number(startTimeOf(process.pid))) * TICK;
  return start !== '' && startedAt > moment + 60_000;
}
