// Reads Linux's /proc. On other systems, and for a process that is gone, these functions find nothing.
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { exists } from '../../core/files.js';

/** Milliseconds per unit of a start time in /proc. */
export const TICK = 10;
/** PF_EXITING and PF_SIGNALED among a process's flags, and KILL among its pending signals. */
const EXITING = 0x404;
const KILL_PENDING = 1 << 8;

export interface ProcessStat {
  pid: number;
  parent: number;
  group: number;
  session: number;
  /** The foreground group of its terminal, or -1. */
  foreground: number;
  zombie: boolean;
  /** Whether it is dead or about to be. */
  dying: boolean;
  isThread: boolean;
  /** In ticks since boot. With the pid, it names one process for good, although pids are reused. */
  startTime: number;
  residentPages: number;
}

export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

const buffer = Buffer.allocUnsafeSlow(1024);

/** The start of an open file, through one reused buffer, since this runs after every shell command. */
const readStart = (descriptor: number): string =>
  buffer.toString('latin1', 0, readSync(descriptor, buffer, 0, buffer.length, 0));

export function statOf(pid: number): ProcessStat | undefined {
  let descriptor: number | undefined;
  try {
    const text = readStart((descriptor = openSync(`/proc/${pid}/stat`, 'r')));
    if (text === '') return undefined;
    // The program's name comes before these fields, and may hold spaces and parentheses.
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ', 36);
    const [, parent, group, session, , foreground, flags] = fields.slice(0, 7).map(Number);
    const zombie = fields[0] === 'Z' || fields[0] === 'X';
    const dying = zombie || (flags & EXITING) !== 0 || (Number(fields[28]) & KILL_PENDING) !== 0;
    const isThread = fields[35] === '-1';
    const [startTime, residentPages] = [Number(fields[19]), Number(fields[21])];
    return { pid, parent, group, session, foreground, zombie, dying, isThread, startTime, residentPages };
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

let procIsReadable = false;

/** A no is not kept, since it may come from a lack of descriptors. */
export const hasProc = (): boolean =>
  (procIsReadable ||= process.platform === 'linux' && statOf(process.pid) !== undefined);

let knownPageSize = 0;

/** In bytes, or 0 if it cannot be told. Node does not give it, but gives this process's RSS in bytes. */
export function pageSize(): number {
  if (knownPageSize > 0) return knownPageSize;
  const pages = statOf(process.pid)?.residentPages;
  return (knownPageSize = pages ? 2 ** Math.round(Math.log2(process.memoryUsage.rss() / pages)) : 0);
}

/** As `statOf`, for a pid that is likely to be gone. An error for a missing file costs several times what the check does. */
export const statIfPresent = (pid: number): ProcessStat | undefined =>
  exists(`/proc/${pid}`) ? statOf(pid) : undefined;

/** The pid that the kernel gave out last, or 0. A frequent caller keeps /proc/loadavg open, and passes its descriptor. */
export function lastPid(loadavg?: number): number {
  const text = loadavg === undefined ? readProc('loadavg') : readStart(loadavg);
  return Number(text.slice(text.lastIndexOf(' ') + 1));
}
