// Runs in the boss: the aborts and timeouts under way in one worker that runs several jobs. Each goes from `requested`
// to `fired` when the worker confirms it, and on to `ignored` if the handler does not return in time. A worker whose
// event loop is blocked meanwhile is killed.
import { encodeError } from '../../../codec/codec.js';
import type { JobError } from '../../../core/result.js';
import type { WorkerHandle } from '../../../process/worker-handle.js';
import { type Abort, type Attempt, returnBy } from '../attempt.js';
import { unsettledError } from '../job-errors.js';
import { EventLoopCheck } from './event-loop-check.js';

export class ConcurrentAborts {
  readonly loopCheck: EventLoopCheck;
  readonly #worker: WorkerHandle;
  readonly #killTimeout: number;
  readonly #load: () => number;
  readonly #aborts = new Map<Attempt, Abort>();
  /** Saves a pass over all aborts for each one that ends. */
  #anyWasIgnored = false;

  /** `load` tells how many jobs the worker has. */
  constructor(worker: WorkerHandle, killTimeout: number, load: () => number) {
    this.#load = load;
    this.#worker = worker;
    this.#killTimeout = killTimeout;
    this.loopCheck = new EventLoopCheck(worker, killTimeout);
  }

  get size(): number {
    return this.#aborts.size;
  }

  get ignored(): Abort[] {
    return this.#anyWasIgnored ? [...this.#aborts.values()].filter(({ state }) => state === 'ignored') : [];
  }

  /** Whether the worker was killed while it owed a reply. */
  get wasBlocked(): boolean {
    return this.#worker.killed && this.size > 0 && this.loopCheck.awaitsPong;
  }

  /** When `check` is next due. */
  get deadline(): number {
    let { deadline } = this.loopCheck;
    for (const abort of this.#aborts.values()) deadline = Math.min(deadline, this.#ignoredAt(abort));
    return deadline;
  }

  /** An abort replaces an unconfirmed timeout, since the worker may refuse that. Otherwise the first reason holds. */
  request(attempt: Attempt, reason: Abort['reason'], error: JobError): void {
    if (attempt.abort && (attempt.abort.state !== 'requested' || reason === 'timeout')) return;
    const { seq, job, timer } = attempt;
    const { killTimeout } = this.#set(attempt, 'requested', reason, error);
    const timeout = reason === 'timeout' && !timer.heldReports ? job.settings.timeout : undefined;
    this.#worker.transport.send({ type: 'abort', seq, timeout, payload: encodeError(error) });
    this.loopCheck.start(reason, killTimeout);
  }

  /** A worker refuses a timeout if, by its own clock, the job has used only `elapsed` milliseconds. */
  onReply(attempt: Attempt, { accepted, elapsed }: { accepted: boolean; elapsed: number }): void {
    const { abort } = attempt;
    if (abort?.state !== 'requested') return;
    if (accepted) return void this.#set(attempt, 'fired', abort.reason, abort.error);
    if (abort.reason !== 'timeout') return;
    attempt.abort = undefined;
    attempt.timer.onWorkerClock(elapsed);
    this.delete(attempt);
  }

  /** Its promise can never settle, so there is no handler to wait for. */
  onUnsettled(attempt: Attempt): void {
    this.#ignore(attempt.abort ?? this.#set(attempt, 'fired', 'timeout', unsettledError(attempt.job, this.#worker)));
    this.loopCheck.start('abort', 0);
  }

  delete(attempt: Attempt): void {
    if (this.#aborts.delete(attempt) && this.size === 0) this.loopCheck.stop();
  }

  /** Marks the aborts that are ignored by `time`, and kills the worker if it is blocked. */
  check(time: number): void {
    const aborts = [...this.#aborts.values()];
    for (const abort of aborts) if (this.#ignoredAt(abort) <= time) this.#ignore(abort);
    if (aborts.length > 0 && this.loopCheck.isBlocked(time)) this.#worker.kill(aborts[0].reason);
  }

  #set(attempt: Attempt, state: Abort['state'], reason: Abort['reason'], error: JobError): Abort {
    const abort = attempt.setAbort(state, reason, error, this.#killTimeout);
    this.#aborts.set(attempt, abort);
    this.#worker.killDescendantsAtExit();
    return abort;
  }

  #ignore(abort: Abort): void {
    abort.state = 'ignored';
    this.#anyWasIgnored = true;
  }

  #ignoredAt(abort: Abort): number {
    // An unconfirmed abort is left to the event loop check, unless there is no other job to protect.
    const counts = abort.state === 'fired' || (abort.state === 'requested' && this.#load() === 1);
    return counts ? returnBy(abort) : Infinity;
  }
}
