// Finds the live processes of a session. On Linux that is cheap enough to do after every command, because only
// the pids that were given out since the last time are looked at. Without /proc, it finds only the leader's group.
import { spawnSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readdirSync, readSync } from 'node:fs';
import { now } from '../../util/clock.js';
import { trySignal } from './descendants.js';

export interface ProcessEntry {
  pid: number;
  parent: number;
  group: number;
  session: number;
}

/** Beyond this many new pids, or milliseconds in which the pids may have wrapped around, all of /proc is listed. */
const MAX_NEW_PIDS = 1000;
const MAX_AGE = 5000;
/** PF_EXITING and PF_SIGNALED among a process's flags, and KILL among its pending signals. */
const EXITING = 0x404;
const KILL_PENDING = 1 << 8;

const hasProc = process.platform === 'linux' && existsSync('/proc/self/stat');
const buffer = Buffer.allocUnsafeSlow(1024);
const read = (descriptor: number): string => buffer.toString('latin1', 0, readSync(descriptor, buffer, 0, 1024, 0));

/** Nothing for a thread, or for a process that is dead or about to be. */
function inspect(pid: number): ProcessEntry | undefined {
  let descriptor: number | undefined;
  try {
    const stat = read((descriptor = openSync(`/proc/${pid}/stat`, 'r')));
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ', 36);
    const dying = 'ZX'.includes(fields[0]) || Number(fields[6]) & EXITING || Number(fields[28]) & KILL_PENDING;
    if (dying || fields[35] === '-1') return undefined;
    return { pid, parent: Number(fields[1]), group: Number(fields[2]), session: Number(fields[3]) };
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** An error for a missing file costs several times what the check does. */
const exists = (pid: number): boolean => existsSync(`/proc/${pid}`);

function listAll(): ProcessEntry[] {
  if (hasProc) return readdirSync('/proc').flatMap((name) => (/^\d+$/.test(name) && inspect(Number(name))) || []);
  const { stdout } = spawnSync('ps', ['-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'pgid=', '-o', 'stat='], {
    encoding: 'utf8',
  });
  return [...String(stdout).matchAll(/^ *(\d+) +(\d+) +(\d+) +[^Z ]/gm)].map(([, pid, parent, group]) => ({
    pid: Number(pid),
    parent: Number(parent),
    group: Number(group),
    session: Number(group),
  }));
}

/** Whether a process that was started in this session still runs. */
export const isRunning = (pid: number, session: number): boolean =>
  hasProc ? exists(pid) && inspect(pid)?.session === session : trySignal(pid, 0);

/** The members of a session, without its leader. This reads every process of the machine. */
export const listSession = (leader: number): ProcessEntry[] =>
  listAll().filter(({ pid, session }) => session === leader && pid !== leader);

/** Sorts new processes into the sessions that it watches. */
export class SessionWatcher {
  readonly #members = new Map<number, Set<number>>();
  #loadavg: number | undefined;
  #lastPid = 0;
  #updated = 0;
  /** A pid is given out a moment before its process shows in /proc, so each missing one gets a second look. */
  #missing: number[] = [];

  /** The newest pid at the last call of `members`, or 0. */
  get lastPid(): number {
    return this.#lastPid;
  }

  /** To be called before the leader has children. */
  watch(leader: number): void {
    if (this.#members.size === 0 && hasProc) this.#open();
    this.#members.set(leader, new Set());
  }

  forget(leader: number): void {
    this.#members.delete(leader);
    if (this.#members.size === 0) this.#close();
  }

  /** As `listSession`, or `undefined` if the system does not tell its latest pid. */
  members(leader: number): ProcessEntry[] | undefined {
    if (this.#loadavg === undefined) return undefined;
    this.#update(this.#loadavg);
    const pids = this.#members.get(leader) ?? new Set();
    const found: ProcessEntry[] = [];
    for (const pid of pids) {
      const entry = exists(pid) ? inspect(pid) : undefined;
      if (entry?.session === leader) found.push(entry);
      else pids.delete(pid);
    }
    return found;
  }

  #open(): void {
    try {
      this.#loadavg = openSync('/proc/loadavg', 'r');
      this.#lastPid = latestPid(this.#loadavg);
      this.#updated = now();
      // Some sandboxes show a file of zeros.
      if (!(this.#lastPid > 0)) this.#close();
    } catch {
      this.#close();
    }
  }

  #close(): void {
    if (this.#loadavg !== undefined) closeSync(this.#loadavg);
    this.#loadavg = undefined;
  }

  #update(loadavg: number): void {
    const [from, to, time] = [this.#lastPid, latestPid(loadavg), now()];
    const again = this.#missing;
    this.#missing = [];
    if (to < from || to - from > MAX_NEW_PIDS || time - this.#updated > MAX_AGE) {
      for (const entry of listAll()) this.#add(entry);
    } else {
      for (const pid of again) if (exists(pid)) this.#add(inspect(pid));
      for (let pid = from + 1; pid <= to; pid++) {
        if (exists(pid)) this.#add(inspect(pid));
        else this.#missing.push(pid);
      }
    }
    this.#lastPid = to;
    this.#updated = time;
  }

  #add(entry: ProcessEntry | undefined): void {
    if (entry && entry.pid !== entry.session) this.#members.get(entry.session)?.add(entry.pid);
  }
}

function latestPid(loadavg: number): number {
  const text = read(loadavg);
  return Number(text.slice(text.lastIndexOf(' ')));
}
