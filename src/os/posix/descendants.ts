// Finds and kills what a worker has started, in any process group or session. docs/failures.md states the rules.
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../../util/clock.js';
import { type ProcessInfo, type ProcessTable, processTable } from './process-table.js';
import { sessionIndexOf, type SessionInfo } from './session-index.js';

/** The environment variable that lists the ids of the workers above a process. */
export const WORKER_IDS = 'BOSSWORK_WORKER_IDS';
/** Set for a reaper, which must outlive its boss and then ends by itself. */
export const IS_REAPER = 'BOSSWORK_REAPER';

/** Milliseconds to wait for killed processes to end. One that waits for a disk can take forever. */
const KILL_WAIT = 1000;
/** Two pids from one clock tick are closer than this, unless the counter has wrapped between them. */
const PID_RANGE = 10_000;

/** What is known of one worker. It is plain JSON, since the reaper gets a copy. Times are start times of processes. */
export interface WorkerRecord {
  pid: number;
  /** The earliest and the latest start time that the worker can have. */
  started: [number, number];
  /** What its descendants have in `WORKER_IDS`. */
  id: string;
  /** Whether processes in other sessions are followed. */
  killDetached: boolean;
  /** The pid and start time of each child that the worker has started in a new session. */
  detached: [number, number][];
  /** When its unfinished job began, if it has one. */
  jobStart?: number;
  /** The newest pid at the end of `setup`, or of the last job that spawned a process. */
  lastPid: number;
}

/** Finds a session, unless it cannot be the worker's. */
type SessionLookUp = (session: number) => SessionInfo | undefined;

/** Sends a signal to a process, or to a group if `pid` is negative. Returns whether there was one. */
export function trySignal(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** Adds to `sessions` those of every child of their members, and so on down. */
function addChildSessions(sessions: Set<number>, lookUp: SessionLookUp): void {
  for (const session of sessions)
    for (const child of lookUp(session)?.children ?? []) if (lookUp(child)) sessions.add(child);
}

const workerIds = new WeakMap<ProcessInfo, string>();
const WORKER_IDS_SETTING = new RegExp(`${WORKER_IDS}=[\\w,]*`, 'g');

/** Picked out once, since every worker's search looks at every orphan, and an environment can be long. */
function workerIdsOf(orphan: ProcessInfo): string {
  let ids = workerIds.get(orphan);
  if (ids === undefined) workerIds.set(orphan, (ids = orphan.environment().match(WORKER_IDS_SETTING)?.join() ?? ''));
  return ids;
}

/** A session holds only descendants of its leader, so whole sessions belong to a worker or do not. */
export class Descendants {
  readonly #worker: WorkerRecord;
  /** Kept between searches, which are moments apart, since the process that linked one to the worker may be gone. */
  readonly #sessions = new Set<number>();
  readonly #daemons = new Set<number>();
  /** Sessions whose oldest member has been checked for being a daemon. Each session is checked only once. */
  readonly #checked: Set<number>;

  constructor(worker: WorkerRecord) {
    this.#worker = worker;
    this.#checked = new Set([worker.pid]);
  }

  /** The live processes that must end with the worker, and the worker itself. */
  find(table: ProcessTable): ProcessInfo[] {
    const { pid, started, killDetached } = this.#worker;
    const { sessions } = sessionIndexOf(table);
    const isReused = (table.get(pid)?.startTime ?? 0) > started[1];
    const lookUp: SessionLookUp = (id) => {
      const session = isReused && id === pid ? undefined : sessions.get(id);
      // A session with a member that is older than the worker is someone else's.
      return session && session.members[0].startTime >= started[0] ? session : undefined;
    };
    if (!isReused) this.#sessions.add(pid);
    if (killDetached) this.#followOtherSessions(lookUp, table);
    return [...this.#sessions]
      .flatMap((id) => (this.#daemons.has(id) ? [] : (lookUp(id)?.members ?? [])))
      .filter(({ zombie }) => !zombie);
  }

  /** Returns how many processes got the signal. */
  async signal(signal: NodeJS.Signals, except?: (process: ProcessInfo) => boolean): Promise<number> {
    const found = this.find(await processTable());
    return found.filter((each) => !except?.(each) && each.exists() && trySignal(each.pid, signal)).length;
  }

  /** Searches again after each kill, for what was forked meanwhile. */
  async kill(): Promise<void> {
    const deadline = now() + KILL_WAIT;
    while ((await this.signal('SIGKILL')) > 0 && now() < deadline) await sleep(2);
  }

  #followOtherSessions(lookUp: SessionLookUp, table: ProcessTable): void {
    const { id, detached } = this.#worker;
    const sessions = this.#sessions;
    for (const [child, startTime] of detached) if (table.get(child)?.startTime === startTime) sessions.add(child);
    // A process with another parent got the variable from a server that copies its clients' environment.
    for (const each of sessionIndexOf(table).orphans)
      if (lookUp(each.session) && workerIdsOf(each).includes(id)) sessions.add(each.session);
    addChildSessions(sessions, lookUp);

    for (const session of sessions) {
      const oldest = lookUp(session)?.members.find(({ zombie }) => !zombie);
      if (!oldest || this.#checked.has(session)) continue;
      this.#checked.add(session);
      if (this.#isDaemon(oldest)) this.#daemons.add(session);
    }
    addChildSessions(this.#daemons, lookUp);
  }

  #isDaemon(oldest: ProcessInfo): boolean {
    if (oldest.environment().includes(`${IS_REAPER}=`)) return true;
    const { jobStart = Infinity, lastPid } = this.#worker;
    const { startTime, pid } = oldest;
    const beforeJob = startTime === jobStart ? pid <= lastPid && lastPid - pid < PID_RANGE : startTime < jobStart;
    return beforeJob && !oldest.hasPipe();
  }
}
