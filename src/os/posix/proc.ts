// Reads Linux's /proc. On other systems, and for a process that is gone, these functions find nothing.
import { readFileSync } from 'node:fs';

/** Milliseconds per unit of a start time in /proc. */
export const TICK = 10;

export interface ProcessStat {
  pid: number;
  parent: number;
  group: number;
  session: number;
  /** The foreground group of its terminal, or -1. */
  foreground: number;
  zombie: boolean;
  /** In ticks since boot. With the pid, it names one process for good, although pids are reused. */
  startTime: number;
}

export function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return '';
  }
}

export function statOf(pid: number): ProcessStat | undefined {
  const text = readProc(`${pid}/stat`);
  if (text === '') return undefined;
  // The program's name comes before these fields, and may hold spaces and parentheses.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  const [, parent, group, session, , foreground] = fields.slice(0, 6).map(Number);
  const zombie = fields[0] === 'Z' || fields[0] === 'X';
  return { pid, parent, group, session, foreground, zombie, startTime: Number(fields[19]) };
}

/** The pid that the kernel gave out last, or 0. */
export const lastPid = (): number => Number(readProc('loadavg').split(' ').at(-1));
