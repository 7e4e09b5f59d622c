// Facts about processes, such as whether the one that wrote a lock is still there although pids are reused.
import { readlinkSync } from 'node:fs';
import { pidExists } from '../pid.js';
import { readProc, statOf, TICK } from './proc.js';

/** What sets a process apart from a later one with its pid. It may be empty. */
export const startTimeOf = (pid: number): string => String(statOf(pid)?.startTime ?? '');

export function isRunning(pid: number, startTime = ''): boolean {
  if (!pidExists(pid)) return false;
  const stat = statOf(pid);
  return !stat || (!stat.zombie && (startTime === '' || String(stat.startTime) === startTime));
}

/** Half of the kernel's id, which keeps the file names that hold it short. */
export const bootId = (): string => readProc('sys/kernel/random/boot_id').replace(/\W/g, '').slice(0, 16);

export function pidNamespace(): string {
  try {
    return readlinkSync('/proc/self/ns/pid').replace(/\D/g, '');
  } catch {
    return '';
  }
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
