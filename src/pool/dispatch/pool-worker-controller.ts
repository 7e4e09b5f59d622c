// Runs in the boss: controls one pool worker. It sends leases, reads results, and enforces timeouts and aborts. The
// "head" is the worker's first unfinished job, the only one that can be running.
import type { Exit } from '../../core/errors.js';
import type { JobError, Outcome, AttemptInfo } from '../../core/result.js';
import { handleCall } from '../../process/callbacks.js';
import type { Pause } from '../../process/pauses.js';
import type { WorkerController, WorkerHandle } from '../../process/worker-handle.js';
import { now } from '../../util/clock.js';
import { decode, decodeError, decodeTogether, encodeError, type Payload, sizeOf } from '../../wire/codec.js';
import { type AttemptResult, type FromWorker, type Results, type JobClock } from '../../wire/messages.js';
import type { PoolJob } from '../queue/job.js';
import { AttemptTimer } from './attempt-timer.js';
import type { Dispatcher } from './dispatcher.js';
import { exitError, timeoutError, unsettledError } from './job-errors.js';
import { Leases } from './leases.js';
import { PendingKill } from './pending-kill.js';
import { recordProgressCall } from './progress-time.js';

/** Milliseconds for which a worker may start the jobs of a lease. */
export const LEASE_DURATION = 20;

export class PoolWorkerController implements WorkerController {
  readonly worker: WorkerHandle;
  readonly leases = new Leases();
  jobsDone = 0;
  /** Whether a replacement has been started for it. */
  hasReplacement = false;
  readonly #dispatcher: Dispatcher;
  /** When the head started, or the worker fell idle. */
  #since = now();
  /** Times the head. */
  readonly #timer = new AttemptTimer();
  /**
   * Progress reports that are buffered once `onProgress` has used up the timeout. They are delivered if the job turns
   * out to have finished.
   */
  #heldProgress: Payload[] | undefined;
  #pendingKill: PendingKill | undefined;
  /**
   * Only a `working` worker gets a second lease. An `unconfirmed` one may have died before it read the first, and
   * ECONNRESET proves that only for the last frame. A `refusing` one drops all leases until the boss sees it idle.
   */
  #state: 'unconfirmed' | 'working' | 'refusing' = 'unconfirmed';
  #lastRead = 0;
  #lastReadAt = 0;
  #idleExit = false;
  /** A job that timed out and then returned. It settles when its worker, and all that it spawned, is gone. */
  #timedOutJob: { job: PoolJob; outcome: Outcome } | undefined;

  constructor(worker: WorkerHandle, dispatcher: Dispatcher) {
    this.worker = worker;
    this.#dispatcher = dispatcher;
  }

  get busy(): boolean {
    return this.leases.count > 0;
  }

  get healthy(): boolean {
    return this.jobsDone > 0;
  }

  /** For how long the head has been running. */
  get elapsed(): number {
    return now() - this.#since;
  }

  /** How many more jobs it may be given in its life. */
  get quota(): number {
    return this.#dispatcher.settings.jobsPerWorker - this.jobsDone - this.leases.count;
  }

  /** Whether a second lease may wait behind the first. */
  canTakeSecondLease(time: number): boolean {
    return (
      this.leases.length === 1 &&
      this.#state === 'working' &&
      !this.#pendingKill &&
      time - this.#since < LEASE_DURATION / 2
    );
  }

  grant(jobs: PoolJob[]): void {
    const time = now();
    const lease = this.leases.grant(jobs, time + LEASE_DURATION);
    this.worker.transport.send(lease);
    if (!lease.exempt) return;
    this.#state = 'unconfirmed';
    this.worker.transport.tree?.jobSent(time);
    this.#headChanged(time);
  }

  /** Aborts a leased job that has a `forcedError`. A job behind the head is aborted when it becomes the head. */
  abort(job: PoolJob): void {
    if (job === this.leases.head && job.forcedError) this.#abortHead('abort', job.forcedError);
  }

  /** When `checkDeadlines` is next due. */
  get deadline(): number {
    const { head, nextExpiry, count } = this.leases;
    if (this.worker.killed) return Infinity;
    if (!head) return this.#idleDeadline();
    if (this.#pendingKill) return count > 1 ? nextExpiry : this.#pendingKill.deadline;
    return Math.min(nextExpiry, this.#timeoutAt(head));
  }

  /**
   * Handles the deadlines up to `time`. `pipeEmpty` means that a full I/O poll since then read nothing from this
   * worker.
   */
  checkDeadlines(time: number, pipeEmpty: boolean): void {
    const { transport } = this.worker;
    if (this.deadline > time) return;
    if (!this.busy) return this.worker.stop('idleTimeout');
    if (pipeEmpty) this.#revoke(time);

    // The timeout does not run while a result is still arriving.
    if (transport.receivingResult && transport.reads !== this.#lastRead) {
      this.#lastRead = transport.reads;
      this.#timer.restartAt(time);
    }
    const { head, headSeq, count } = this.leases;
    // It also does not run while the job's data is being sent, which stalls if the boss's event loop is blocked.
    this.#timer.restartAt(transport.lastSent?.(headSeq) ?? 0);
    if (head && this.#timeoutAt(head) <= time) this.#abortHead('timeout', timeoutError(head, this.worker));
    // Only when it holds nothing else: if the head has just ended, the kill must not hit the job that came next.
    const pendingKill = count === 1 ? this.#pendingKill : undefined;
    if (pendingKill && pendingKill.killAt <= time) this.worker.kill(pendingKill.reason);
    else if (pendingKill && pendingKill.teardownAt <= time) this.#tearDown(pendingKill);
  }

  /** Time spent suspended counts against no job. */
  onPause(pause: Pause): void {
    const delay = this.#timer.onPause(pause);
    this.#pendingKill?.postpone(delay);
  }

  onReady(): void {
    this.#since = now();
  }

  receive(message: FromWorker): void {
    this.#lastRead = this.worker.transport.reads;
    this.#lastReadAt = now();
    // Most results arrive in the middle of a lease, when the dispatcher has nothing to do, so they skip it.
    if (message.type !== 'results' || this.#state === 'unconfirmed') this.#dispatcher.scheduleDispatch();
    if (this.#state === 'unconfirmed') this.#state = 'working';
    switch (message.type) {
      case 'done':
      case 'failed':
        return this.#onResult(message);
      case 'results':
        return this.#onResults(message);
      case 'dropped':
        return this.#onDropped(message.seq);
      case 'running':
        return void this.#updateClock(message);
      case 'progress':
        return this.#onProgress(message);
      case 'flushing':
        return void (this.#timer.flushing ||= message.seq === this.leases.headSeq);
      case 'unsettled':
        return this.#onUnsettled(message.seq);
      case 'call':
        this.#updateClock(message);
        return void handleCall(this.#dispatcher.settings.callbacks, message).then((reply) =>
          this.worker.transport.send(reply),
        );
      case 'idleExit':
        this.#idleExit = true;
    }
  }

  onExit(exit: Exit): boolean {
    const { head, headSeq } = this.leases;
    const unstarted = this.leases.clear();
    const failsHead = head !== undefined && !this.#idleExit && !this.worker.transport.neverRead(headSeq);
    if (failsHead) unstarted.shift();
    this.#dispatcher.onExit(this);
    if (this.#timedOutJob) this.#dispatcher.tracker.onAttemptEnd(this.#timedOutJob.job, this.#timedOutJob.outcome);
    if (failsHead) {
      this.jobsDone++;
      const error = this.#pendingKill?.error ?? head.forcedError ?? exitError(head, this.worker, exit);
      const duration = this.elapsed;
      this.#dispatcher.tracker.onAttemptEnd(
        head,
        this.#failure(error, { startedAt: Math.round(Date.now() - duration), duration }),
      );
    }
    this.#dispatcher.requeue(unstarted);
    return failsHead;
  }

  /** An aborted job that returns keeps its worker, unless it has spawned processes, which may still be running. */
  get #mustReplaceWorker(): boolean {
    return this.#pendingKill?.reason === 'timeout' || this.worker.transport.tree?.jobHasSpawned === true;
  }

  #timeoutAt({ settings }: PoolJob): number {
    const overdue = this.#heldProgress && !this.#timer.flushing && !this.worker.transport.receivingResult;
    return overdue ? 0 : this.#timer.expiresAt(settings.timeout);
  }

  #onProgress(message: JobClock & { payload: Payload }): void {
    const job = this.#updateClock(message);
    if (!job) return;
    if (this.#heldProgress) return void (this.#pendingKill ?? this.#heldProgress.push(message.payload));
    this.#timer.onReport(message.elapsed);
    const began = now();
    job.group.progress(job, message.payload, this.worker.pid, this.worker.slot);
    recordProgressCall(now() - began);
    // The watchdog reads the pipe to its end before it declares the timeout, since the result may be in there.
    if (this.#timer.usedByProgress >= job.settings.timeout) this.#heldProgress = [];
  }

  #onUnsettled(seq: number): void {
    const { head, headSeq } = this.leases;
    if (head && seq === headSeq) this.#abortHead('timeout', unsettledError(head, this.worker));
  }

  /** The handler has ignored its signal for half of `killTimeout`. The other half is for `teardown`. */
  #tearDown(pendingKill: PendingKill): void {
    pendingKill.teardownAt = Infinity;
    this.worker.stop(pendingKill.reason);
    this.worker.transport.send({ type: 'teardown' });
  }

  #idleDeadline(): number {
    const { idleTimeout } = this.#dispatcher.settings;
    if (idleTimeout === Infinity || this.worker.phase !== 'serving') return Infinity;
    return this.#dispatcher.hasJobFor(this.worker.slot) ? Infinity : this.#since + idleTimeout;
  }

  #failure(error: JobError, { startedAt, duration }: Pick<AttemptInfo, 'startedAt' | 'duration'>): Outcome {
    return { status: 'failed', error, pid: this.worker.pid, slot: this.worker.slot, startedAt, duration };
  }

  #outcomeOf(result: AttemptResult, { group }: PoolJob): Outcome {
    const { type, payload, startedAt, duration } = result;
    if (type === 'failed') return this.#failure(decodeError(payload), result);
    try {
      const value = group.skipsDecoding ? undefined : decode(payload);
      return { status: type, value, pid: this.worker.pid, slot: this.worker.slot, startedAt, duration };
    } catch (error) {
      return this.#failure(error as Error, result);
    }
  }

  /** Removes and returns `count` finished jobs. `endedAt` is when the last one ended, in epoch milliseconds. */
  #ack(seq: number, count: number, endedAt: number): PoolJob[] {
    const { leases, worker } = this;
    if (seq !== leases.headSeq || count > leases.count) {
      throw new Error(`Worker ${worker.pid} sent result ${seq} out of order. This is a bug in bosswork.`);
    }
    if (this.#pendingKill && this.#mustReplaceWorker) worker.stop(this.#pendingKill.reason);
    if (this.#heldProgress && !this.#pendingKill) this.#releaseProgress(this.#heldProgress);
    const held = leases.length;
    const jobs = leases.ack(count);
    if (!this.#pendingKill)
      worker.transport.tree?.jobFinished(
        this.busy ? this.#lastReadAt - Math.max(0, Date.now() + 1 - endedAt) : Infinity,
      );
    this.#headChanged(this.#lastReadAt);
    if (this.jobsDone === 0) this.#dispatcher.manager.onHealthy();
    this.jobsDone += count;
    if (this.jobsDone >= this.#dispatcher.settings.jobsPerWorker) worker.stop('jobsPerWorker');
    if (leases.length < held || leases.head?.settings !== jobs[0].settings) this.#dispatcher.scheduleDispatch();
    return jobs;
  }

  #releaseProgress(reports: Payload[]): void {
    const { head } = this.leases;
    for (const payload of reports) head?.group.progress(head, payload, this.worker.pid, this.worker.slot);
  }

  #onResult(result: AttemptResult): void {
    const pendingKill = this.#pendingKill;
    const replaced = this.#mustReplaceWorker;
    const [job] = this.#ack(result.seq, 1, result.startedAt + result.duration);
    const outcome = pendingKill ? this.#failure(pendingKill.error, result) : this.#outcomeOf(result, job);
    this.#dispatcher.leaseSize.observe(result.duration, 1);
    if (!pendingKill || !replaced || this.busy)
      return this.#dispatcher.tracker.onAttemptEnd(job, outcome, result.payload);
    this.#timedOutJob = { job, outcome };
    this.worker.killAfter(pendingKill.killAt - now());
  }

  /** Fast path: small plain values are decoded and recorded in bulk, since per-job overhead matters most for them. */
  #onResults(results: Results): void {
    const { seq, startedAt, durations, payloads } = results;
    const values = this.#pendingKill ? undefined : decodeTogether(payloads);
    if (values) {
      const last = values.length - 1;
      const total = this.#reportAll(this.#ack(seq, values.length, startedAt[last] + durations[last]), values, results);
      return this.#dispatcher.leaseSize.observe(total / values.length, values.length);
    }
    this.#dispatcher.scheduleDispatch();
    payloads.forEach((payload, i) =>
      this.#onResult({ type: 'done', seq: seq + i, startedAt: startedAt[i], duration: durations[i], payload }),
    );
  }

  /** Returns how long the jobs took in all. */
  #reportAll(jobs: PoolJob[], values: unknown[], { startedAt, durations, payloads }: Results): number {
    const { pid, slot } = this.worker;
    const dispatcher = this.#dispatcher;
    let total = 0;
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      const error = job.extras?.forcedError;
      if (job.settings.key !== undefined) dispatcher.scheduleDispatch();
      const outcome: Outcome = error
        ? { status: 'failed', error, pid, slot, startedAt: startedAt[i], duration: durations[i] }
        : { status: 'done', value: values[i], pid, slot, startedAt: startedAt[i], duration: durations[i] };
      dispatcher.tracker.onAttemptEnd(job, outcome, payloads[i]);
      total += durations[i];
    }
    return total;
  }

  #onDropped(seq: number): void {
    this.#state = 'refusing';
    const before = this.leases.headSeq;
    const jobs = this.leases.drop(seq);
    if (this.leases.headSeq !== before) this.#headChanged(this.#lastReadAt);
    this.#dispatcher.requeue(jobs);
  }

  /** Updates the timer from the worker's clock. Returns the job, unless it has already ended. */
  #updateClock({ seq, at, elapsed }: JobClock): PoolJob | undefined {
    const { head, headSeq, nextExpiry } = this.leases;
    if (seq !== headSeq) return undefined;
    this.#timer.setElapsed(elapsed);
    // The pipe of a job that reports constantly is never empty, but its timestamps also prove that a lease has expired.
    if (nextExpiry < at) this.#revoke(at);
    return head;
  }

  #revoke(time: number): void {
    const jobs = this.leases.revoke(time);
    if (jobs.length === 0) return;
    this.#dispatcher.leaseSize.observe(LEASE_DURATION, 1);
    this.#dispatcher.requeue(jobs);
  }

  #headChanged(time: number): void {
    const { head } = this.leases;
    this.#pendingKill = undefined;
    this.#heldProgress = undefined;
    this.#since = time;
    this.#timer.start(time, sizeOf(head?.data ?? ''));
    if (head?.extras) this.abort(head);
  }

  #abortHead(reason: PendingKill['reason'], error: JobError): void {
    if (this.#pendingKill) return;
    this.#dispatcher.scheduleDispatch();
    this.#pendingKill = new PendingKill(reason, error, this.#dispatcher.settings.killTimeout);
    this.worker.killDescendantsAtExit();
    this.worker.transport.send({ type: 'abort', seq: this.leases.headSeq, payload: encodeError(error) });
  }
}
