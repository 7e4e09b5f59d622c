// Finds the live processes of a session. On Linux that is cheap enough to do after every command, because only
// the pids that were given out since the last time are looked at.
import { closeSync, openSync } from 'node:fs';
import { now } from '../../util/clock.js';
import { trySignal } from './descendants.js';
import { hasProc, lastPid, type ProcessStat, statIfPresent } from './proc.js';
import { readTable } from './process-table.js';

export type ProcessEntry = Pick<ProcessStat, 'pid' | 'parent' | 'group' | 'session'>;

/** Beyond this many new pids, or milliseconds in which the pids may have wrapped around, all of /proc is listed. */
const MAX_NEW_PIDS = 1000;
const MAX_AGE = 5000;

const ifLive = (stat: ProcessStat | undefined): ProcessEntry | undefined =>
  stat?.dying || stat?.isThread ? undefined : stat;

const listAll = (): ProcessEntry[] => [...readTable().values()].filter(({ dying }) => !dying);

/** Whether a process that was started in this session still runs. */
export const isRunning = (pid: number, session: number): boolean =>
  hasProc() ? ifLive(statIfPresent(pid))?.session === session : trySignal(pid, 0);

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

  /** Whether `members` answers. */
  get isCheap(): boolean {
    return this.#loadavg !== undefined;
  }

  /** To be called before the leader has children. */
  watch(leader: number): void {
    if (this.#members.size === 0 && hasProc()) this.#open();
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
      const entry = ifLive(statIfPresent(pid));
      if (entry?.session === leader) found.push(entry);
      else pids.delete(pid);
    }
    return found;
  }

  #open(): void {
    try {
      this.#loadavg = openSync('/proc/loadavg', 'r');
      this.#lastPid = lastPid(this.#loadavg);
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
    const [from, to, time] = [this.#lastPid, lastPid(loadavg), now()];
    const again = this.#missing;
    this.#missing = [];
    if (to < from || to - from > MAX_NEW_PIDS || time - this.#updated > MAX_AGE) {
      for (const entry of listAll()) this.#add(entry);
    } else {
      for (const pid of again) this.#add(ifLive(statIfPresent(pid)));
      for (let pid = from + 1; pid <= to; pid++) {
        const stat = statIfPresent(pid);
        if (stat) this.#add(ifLive(stat));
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
