// A list of the machine's processes: from /proc on Linux, and from ps(1) elsewhere.
import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { now } from '../../util/clock.js';
import { hasProc, pageSize, readProc, statOf } from './proc.js';

export interface ProcessInfo {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly session: number;
  readonly zombie: boolean;
  /** Whether it is dead or, as far as the system tells, about to be. */
  readonly dying: boolean;
  /** Ticks since boot from /proc, or seconds since the epoch from ps. */
  readonly startTime: number;
  /** Its resident memory in bytes, when the table was read. */
  rss(): number;
  /** Text that holds the environment which it started with, if that can be read. */
  environment(): string;
  /** Whether its stdin, stdout or stderr is a pipe or a socket. */
  hasPipe(): boolean;
  /** Whether its pid still names it. */
  exists(): boolean;
}

export type ProcessTable = Map<number, ProcessInfo>;

function isPipe(pid: number, descriptor: number): boolean {
  try {
    const stats = statSync(`/proc/${pid}/fd/${descriptor}`);
    return stats.isFIFO() || stats.isSocket();
  } catch {
    return false;
  }
}

export function infoFromProc(pid: number): ProcessInfo | undefined {
  const stat = pid > 0 ? statOf(pid) : undefined;
  if (!stat) return undefined;
  let environment: string | undefined;
  return {
    ...stat,
    rss: () => stat.residentPages * pageSize(),
    environment: () => (environment ??= readProc(`${pid}/environ`)),
    hasPipe: () => [0, 1, 2].some((descriptor) => isPipe(pid, descriptor)),
    exists: () => statOf(pid)?.startTime === stat.startTime,
  };
}

export function tableFromProc(): ProcessTable {
  const table: ProcessTable = new Map();
  for (const pid of readdirSync('/proc').map(Number)) {
    const info = infoFromProc(pid);
    if (info) table.set(pid, info);
  }
  return table;
}

const PS_LINE = /^\s*(\d+)\s+(\d+)\s+(\d+)\s+(\S+)\s+(\S+)\s+(\w+ \w+ +\d+ [\d:]+ \d+) (.*)$/gm;

/** Where there is no /proc, a persistent shell exports its pid in this variable. */
export const SESSION_VARIABLE = 'BOSSWORK_SESSION';
const SESSION_SETTING = new RegExp(` ${SESSION_VARIABLE}=(\\d+)`);

/** ps shows neither descriptors nor, on macOS, session ids. It does mark a session's leader. */
export function tableFromPs(): ProcessTable {
  const columns = ['pid', 'ppid', 'pgid', 'stat', 'rss', 'lstart', 'command'].flatMap((name) => ['-o', `${name}=`]);
  const text = execFileSync('ps', [process.platform === 'darwin' ? 'axwwE' : 'axwwe', ...columns], {
    encoding: 'utf8',
    env: { PATH: '/bin:/usr/bin', LC_ALL: 'C', TZ: 'UTC' },
    maxBuffer: Infinity,
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  const lines = new Map([...text.matchAll(PS_LINE)].map((line) => [Number(line[1]), line]));
  const sessionOf = (pid: number): number => {
    const [, , parent, group, state] = lines.get(pid) ?? [];
    if (state.includes('s')) return pid;
    if (Number(parent) > 1 && lines.has(Number(parent))) return sessionOf(Number(parent));
    // A group whose leader leads no session, as that of timeout(1), is part of the session that it was started in.
    const [, , , , leaderState = 's', , , command = ''] = lines.get(Number(group)) ?? [];
    return Number((leaderState.includes('s') ? undefined : SESSION_SETTING.exec(command)?.[1]) ?? group);
  };
  const table: ProcessTable = new Map();
  for (const [pid, [, , parent, group, state, kibibytes, started, command]] of lines) {
    table.set(pid, {
      pid,
      parent: Number(parent),
      group: Number(group),
      session: sessionOf(pid),
      zombie: state.startsWith('Z'),
      dying: state.startsWith('Z'),
      startTime: Date.parse(`${started} UTC`) / 1000,
      rss: () => Number(kibibytes) * 1024 || 0,
      environment: () => command,
      hasPipe: () => false,
      exists: () => true,
    });
  }
  return table;
}

export function readTable(): ProcessTable {
  try {
    return hasProc() ? tableFromProc() : tableFromPs();
  } catch {
    // No /proc, no ps or no descriptor left. The caller still kills the worker's process group.
    return new Map();
  }
}

/** The most milliseconds between two reads that are both wanted. */
const MAX_PAUSE = 100;

let next: Promise<ProcessTable> | undefined;
let pauseUntil = 0;

/**
 * A table that is read after this call, and shared by all calls until then. Each read is followed by a pause as long as
 * itself, so that hundreds of workers that end one after another need a few reads, not one each.
 */
export function processTable(): Promise<ProcessTable> {
  const pause = pauseUntil - now();
  return (next ??= (pause >= 1 ? sleep(pause) : nextTurn()).then(() => {
    next = undefined;
    const began = now();
    const table = readTable();
    pauseUntil = now() + Math.min(now() - began, MAX_PAUSE);
    return table;
  }));
}
