// Runs in the worker: tells the boss of the processes that the module spawns, for when they must be killed.
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { lastPid, statOf } from '../os/posix/proc.js';
import { now } from '../util/clock.js';
import type { Spawned } from '../wire/messages.js';

export class SpawnTracker {
  /** Whether a process has been spawned since the last `jobEnded`. */
  hasSpawned = false;
  /** How many have been spawned in all. */
  count = 0;
  readonly #send: (message: Spawned) => void;
  readonly #unreported: ChildProcess[] = [];
  /** The numbers of the children that are running, and of the latest that was killed, which may have left its own. */
  readonly #running = new Set<number>();
  #lastKilled = 0;

  constructor(send: (message: Spawned) => void) {
    this.#send = send;
    subscribe('child_process', (message) => {
      this.hasSpawned = true;
      const child = (message as { process: ChildProcess }).process;
      const number = ++this.count;
      this.#running.add(number);
      child.once('close', (_code, signal) => {
        this.#running.delete(number);
        if (signal ?? child.killed) this.#lastKilled = Math.max(this.#lastKilled, number);
      });
      // It has no pid yet.
      if (this.#unreported.push(child) === 1) queueMicrotask(() => this.report());
    });
  }

  /** Whether a process that was spawned after `count` had this value, or a child of it, may still be running. */
  mayRunSince(count: number): boolean {
    return this.#lastKilled > count || [...this.#running].some((number) => number > count);
  }

  /** A child in a new session, with an environment of its own, could not be traced to this worker after a crash. */
  report(): void {
    const detached = this.#unreported.splice(0).flatMap(({ pid }): Spawned['detached'] => {
      const stat = pid === undefined ? undefined : statOf(pid);
      return stat && stat.session === pid ? [[pid, stat.startTime]] : [];
    });
    if (detached.length > 0) this.#send({ type: 'spawned', detached });
  }

  /** Start times are too coarse to tell this job's processes from the next one's, but pids are not. */
  jobEnded(): void {
    this.hasSpawned = false;
    this.report();
    this.#send({ type: 'spawned', detached: [], jobEnd: { at: now(), lastPid: lastPid() } });
  }
}
