// Runs in the boss: controls one worker that runs one job at a time. It sends leases, reads results, and enforces timeouts and aborts. The
// "head" is the worker's first unfinished job, the only one that can be running.
import type { Exit } from '../../../core/errors.js';
import type { JobError, Outcome } from '../../../core/result.js';
import type { Suspension } from '../../../process/suspension.js';
import { now } from '../../../util/clock.js';
import { decodeTogether, encodeError, sizeOf } from '../../../codec/codec.js';
import {
  type AttemptResult,
  type FromWorker,
  isJobMessage,
  type Results,
  splitResults,
} from '../../../wire/messages.js';
import type { PoolJob } from '../../queue/job.js';
import { AttemptTimer } from '../attempt-timer.js';
import { exitError, timeoutError, unsettledError } from '../job-errors.js';
import { JobWorkerController } from '../job-worker-controller.js';
import { Leases } from './leases.js';
import { PendingKill } from '../pending-kill.js';

export class SerialWorkerController extends JobWorkerController {
  readonly leases = new Leases();
  /** When the head started, or the worker fell idle. */
  #since = now();
  /** Times the head. */
  readonly #timer = new AttemptTimer();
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

  get load(): number {
    return this.leases.count;
  }

  get jobs(): PoolJob[] {
    return this.leases.jobs;
  }

  get running(): { job: PoolJob; elapsed: number }[] {
    return this.leases.head ? [{ job: this.leases.head, elapsed: now() - this.#since }] : [];
  }

  /** Whether a second lease may wait behind the first. */
  canTakeSecondLease(time: number): boolean {
    return (
      this.leases.length === 1 &&
      this.#state === 'working' &&
      !this.#pendingKill &&
      time - this.#since < this.dispatcher.leaseSize.duration / 2
    );
  }

  grant(jobs: PoolJob[]): void {
    const time = now();
    const lease = this.leases.grant(jobs, time + this.dispatcher.leaseSize.duration);
    const last = jobs[0].extras?.lastAttempt;
    if (last) this.worker.transport.onRetry?.(last);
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

  get deadline(): number {
    const { head, nextExpiry, count } = this.leases;
    if (this.worker.killed) return Infinity;
    if (!head) return this.idleDeadline(this.#since);
    if (this.#pendingKill) return count > 1 ? nextExpiry : this.#pendingKill.deadline;
    return Math.min(nextExpiry, this.#timeoutAt(head));
  }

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
    if (head && this.#timeoutAt(head) <= time) this.#abortHead('timeout', timeoutError(head, this.worker, true));
    // Only when it holds nothing else: if the head has just ended, the kill must not hit the job that came next.
    const pendingKill = count === 1 ? this.#pendingKill : undefined;
    if (pendingKill && pendingKill.killAt <= time) this.worker.kill(pendingKill.reason);
    else if (pendingKill && pendingKill.teardownAt <= time) this.#tearDown(pendingKill);
  }

  /** Time spent suspended counts against no job. */
  onSuspension(pause: Suspension): void {
    const delay = this.#timer.onSuspension(pause);
    this.#pendingKill?.postpone(delay);
  }

  onReady(): void {
    this.#since = now();
  }

  receive(message: FromWorker): void {
    this.#lastRead = this.worker.transport.reads;
    this.#lastReadAt = now();
    // Most results arrive in the middle of a lease, when the dispatcher has nothing to do, so they skip it.
    if (message.type !== 'results' || this.#state === 'unconfirmed') this.dispatcher.scheduleDispatch();
    if (this.#state === 'unconfirmed') this.#state = 'working';
    switch (message.type) {
      case 'done':
      case 'failed':
        return this.#onResult(message);
      case 'results':
        return this.#onResults(message);
      case 'dropped':
        return this.#onDropped(message.seq);
      case 'unsettled':
        return this.#onUnsettled(message.seq);
      case 'idleExit':
        return void (this.#idleExit = true);
    }
    if (!isJobMessage(message)) return;
    const { head, headSeq, nextExpiry } = this.leases;
    // The pipe of a job that reports constantly is never empty, but its timestamps also prove that a lease has expired.
    if (message.seq === headSeq && 'at' in message && nextExpiry < message.at) this.#revoke(message.at);
    this.onJobMessage(message, message.seq === headSeq ? head : undefined, this.#timer);
  }

  onExit(exit: Exit): boolean {
    const { head, headSeq } = this.leases;
    const unstarted = this.leases.clear();
    const failsHead = head !== undefined && !this.#idleExit && !this.worker.transport.neverRead(headSeq);
    if (failsHead) unstarted.shift();
    this.dispatcher.onExit(this);
    if (this.#timedOutJob) this.dispatcher.tracker.onAttemptEnd(this.#timedOutJob.job, this.#timedOutJob.outcome);
    if (failsHead) {
      this.jobsDone++;
      const error = this.#pendingKill?.error ?? head.forcedError ?? exitError(head, this.worker, exit);
      this.dispatcher.tracker.onAttemptEnd(head, this.failureAtExit(error, this.#since));
    }
    this.dispatcher.requeue(unstarted);
    return failsHead;
  }

  /** An aborted job that returns keeps its worker, unless it has spawned processes, which may still be running. */
  get #mustReplaceWorker(): boolean {
    return this.#pendingKill?.reason === 'timeout' || this.worker.transport.tree?.jobHasSpawned === true;
  }

  #timeoutAt({ settings }: PoolJob): number {
    return this.#timer.expiresAt(settings.timeout, this.worker.transport.receivingResult);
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

  /** Removes and returns `count` finished jobs. `endedAt` is when the last one ended, in epoch milliseconds. */
  #ack(seq: number, count: number, endedAt: number): PoolJob[] {
    const { leases, worker } = this;
    if (seq !== leases.headSeq || count > leases.count) {
      throw new Error(`Worker ${worker.pid} sent result ${seq} out of order. This is a bug in bosswork.`);
    }
    if (this.#pendingKill && this.#mustReplaceWorker) worker.stop(this.#pendingKill.reason);
    if (this.#timer.heldReports && leases.head && !this.#pendingKill) this.releaseProgress(leases.head, this.#timer);
    const held = leases.length;
    const jobs = leases.ack(count);
    if (!this.#pendingKill)
      worker.transport.tree?.jobFinished(
        this.busy ? this.#lastReadAt - Math.max(0, Date.now() + 1 - endedAt) : Infinity,
      );
    this.#headChanged(this.#lastReadAt);
    this.countDone(count);
    if (leases.length < held || leases.head?.settings !== jobs[0].settings) this.dispatcher.scheduleDispatch();
    return jobs;
  }

  #onResult(result: AttemptResult): void {
    const pendingKill = this.#pendingKill;
    const replaced = this.#mustReplaceWorker;
    const [job] = this.#ack(result.seq, 1, result.startedAt + result.duration);
    const outcome = pendingKill ? this.failure(pendingKill.error, result) : this.outcomeOf(result, job);
    this.dispatcher.leaseSize.observe(result.duration, 1);
    if (!pendingKill || !replaced || this.busy)
      return this.dispatcher.tracker.onAttemptEnd(job, outcome, result.payload);
    this.#timedOutJob = { job, outcome };
    this.worker.killAfter(pendingKill.killAt - now());
  }

  /** Fast path: small plain values are decoded and recorded in bulk, since per-job overhead matters most for them. */
  #onResults(results: Results): void {
    const { seq, startedAt, durations, payloads } = results;
    const values = this.#pendingKill ? undefined : decodeTogether(payloads);
    if (values) {
      const last = values.length - 1;
      return this.reportAll(this.#ack(seq, values.length, startedAt[last] + durations[last]), values, results);
    }
    this.dispatcher.scheduleDispatch();
    for (const result of splitResults(results)) this.#onResult(result);
  }

  #onDropped(seq: number): void {
    this.#state = 'refusing';
    const before = this.leases.headSeq;
    const jobs = this.leases.drop(seq);
    if (this.leases.headSeq !== before) this.#headChanged(this.#lastReadAt);
    this.dispatcher.requeue(jobs);
  }

  #revoke(time: number): void {
    const jobs = this.leases.revoke(time);
    if (jobs.length === 0) return;
    const { leaseSize } = this.dispatcher;
    leaseSize.observe(leaseSize.duration, 1);
    this.dispatcher.requeue(jobs);
  }

  #headChanged(time: number): void {
    const { head } = this.leases;
    this.#pendingKill = undefined;
    this.#since = time;
    this.#timer.start(time, sizeOf(head?.data ?? ''));
    if (head?.extras) this.abort(head);
  }

  #abortHead(reason: PendingKill['reason'], error: JobError): void {
    if (this.#pendingKill) return;
    this.dispatcher.scheduleDispatch();
    this.#pendingKill = new PendingKill(reason, error, this.killTimeoutOf(this.leases.head));
    this.#timer.aborted = true;
    this.worker.killDescendantsAtExit();
    this.worker.transport.send({ type: 'abort', seq: this.leases.headSeq, payload: encodeError(error) });
  }
}
