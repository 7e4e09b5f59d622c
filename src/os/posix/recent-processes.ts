// Runs in the boss, on Linux: a process table that is cheap to read many times a second. It leaves out the processes
// that have turned out to belong to no worker, which on a large machine is nearly all.
import { readdirSync } from 'node:fs';
import { now } from '../../util/clock.js';
import { lastPid } from './proc.js';
import { infoFromProc, type ProcessInfo, type ProcessTable } from './process-table.js';

/** Milliseconds for which a process is read although no worker has it. What links it to one can show a moment late. */
const GRACE = 300;

export class RecentProcesses {
  /** The pids to read, each with the time at which it was first seen, or last seen in a worker's session. */
  readonly #watched = new Map<number, number>();
  /** The pids that are not read again, each with its session. */
  #unrelated = new Map<number, number>();
  /** This process and those above it, which can adopt a worker's orphans. */
  readonly #ancestors: ProcessTable = new Map();
  /** The sessions that `keep` has been told of since the last read. */
  #kept = new Set<number>();
  #lastPid = 0;
  #listAgain = false;
  #readAt = 0;

  constructor() {
    for (let each = infoFromProc(process.pid); each; each = infoFromProc(each.parent)) {
      this.#ancestors.set(each.pid, each);
    }
  }

  /** The workers, this process's ancestors, and all that is new or has been kept. */
  read(workers: { pid: number; startTime: number }[]): ProcessTable {
    const previousRead = this.#readAt;
    this.#readAt = now();
    const own = new Set([...this.#kept, ...workers.map(({ pid }) => pid)]);
    this.#kept = new Set();
    const earliest = Math.min(...workers.map(({ startTime }) => startTime));
    const unrelatedSessions = this.#addNew();
    const table = new Map(this.#ancestors);
    for (const [pid, keptAt] of this.#watched) {
      const each = infoFromProc(pid);
      const isUnrelated =
        each &&
        !own.has(each.session) &&
        (each.startTime < earliest || previousRead - keptAt > GRACE || unrelatedSessions?.has(each.session));
      if (each && own.has(each.session)) this.#watched.set(pid, this.#readAt);
      if (isUnrelated) this.#unrelated.set(pid, each.session);
      if (!each || isUnrelated) this.#watched.delete(pid);
      else table.set(pid, each);
      // It has ended, or could not be read for lack of a descriptor.
      if (!each) this.#listAgain = true;
    }
    return table;
  }

  /** These processes of the last table belong to a worker, and so do their sessions. */
  keep(members: ProcessInfo[]): void {
    for (const { session } of members) this.#kept.add(session);
  }

  /** Lists /proc if a process may have started. Then it returns the sessions that are known to be no worker's. */
  #addNew(): Set<number> | undefined {
    const [from, to] = [this.#lastPid, lastPid()];
    // Some sandboxes show 0. And a pid is given out a moment before its process shows, so each change is listed twice.
    const changed = to !== from || !(to > 0);
    const pids = changed || this.#listAgain ? listPids() : undefined;
    if (!pids) return undefined;
    this.#lastPid = to;
    this.#listAgain = changed;
    const isReused = (pid: number): boolean => (from <= to ? from < pid && pid <= to : from < pid || pid <= to);
    const before = this.#unrelated;
    this.#unrelated = new Map();
    for (const pid of pids) {
      const session = isReused(pid) ? undefined : before.get(pid);
      if (session !== undefined) this.#unrelated.set(pid, session);
      else if (pid > 0 && !this.#watched.has(pid)) this.#watched.set(pid, this.#readAt);
    }
    return new Set(this.#unrelated.values());
  }
}

function listPids(): number[] | undefined {
  try {
    return readdirSync('/proc').map(Number);
  } catch {
    // No descriptor is left. The next read tries again.
    return undefined;
  }
}
