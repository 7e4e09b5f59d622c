// Whether the process that wrote a lock is still there. Windows reuses pids within seconds.
import { uptime } from 'node:os';
import { pidExists } from '../pid.js';
import { api, withHandle } from './api.js';

const PROCESS_QUERY_LIMITED_INFORMATION = 0x1000;
/** Milliseconds from 1601, where a FILETIME starts, to 1970. */
const EPOCH = 11_644_473_600_000;
/** Milliseconds by which the clock may have been set since a process started. */
const CLOCK_MARGIN = 60_000;

/** A process's creation time as a FILETIME, or '' if it is gone or may not be asked. */
export function startTimeOf(pid: number): string {
  const handle = api().OpenProcess(PROCESS_QUERY_LIMITED_INFORMATION, 0, pid);
  if (!handle) return '';
  const [creation, unused] = [Buffer.alloc(8), Buffer.alloc(8)];
  const found = withHandle(handle, () => api().GetProcessTimes(handle, creation, unused, unused, unused));
  return found ? String(creation.readBigUInt64LE()) : '';
}

export function isRunning(pid: number, startTime = ''): boolean {
  if (!pidExists(pid)) return false;
  if (startTime === '') return true;
  const actual = startTimeOf(pid);
  if (actual !== '') return actual === startTime;
  // The pid is another user's. It is not the one in question if the machine has been restarted since.
  return Number(startTime) / 10_000 - EPOCH > Date.now() - uptime() * 1000 - CLOCK_MARGIN;
}
