// Runs in the boss: controls one worker that runs one job at a time. It sends leases, reads results, and enforces timeouts and aborts. The
// "head" is the worker's first unfinished job, the only one that can be running.
import type { Exit } from '../../../core/errors.js';
import type { JobError, Outcome } from '../../../core/result.js';
import type { PipeError } from '../../../process/pipe-error.js';
import { now } from '../../../util/clock.js';
import { decodeTogether, encodeError } from '../../../codec/codec.js';
import {
  type AttemptResult,
  type FromWorker,
  isJobMessage,
  type Results,
  splitResults,
} from '../../../wire/messages.js';
import type { PoolJob } from '../../queue/job.js';
import { type Abort, Attempt, killAt, returnBy } from '../attempt.js';
import { timeoutError, unsettledError } from '../job-errors.js';
import { JobWorkerController } from '../job-worker-controller.js';
import { Leases } from './leases.js';

export class SerialWorkerController extends JobWorkerController {
  readonly leases = new Leases();
  #head: Attempt | undefined;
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

  get running(): Attempt[] {
    return this.#head ? [this.#head] : [];
  }

  /** A worker that has retired because of its size drops the rest of its leases. */
  override get mayRunJobs(): boolean {
    return this.busy && this.worker.reason !== 'memoryLimit' && this.worker.reason !== 'maxWorkerMemory';
  }

  /** Whether a second lease may wait behind the first. */
  canTakeSecondLease(time: number): boolean {
    const head = this.#head;
    if (!head || head.abort || this.leases.length > 1 || this.#state !== 'working') return false;
    return time - head.since < this.dispatcher.leaseSize.duration / 2;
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
    if (job === this.#head?.job && job.forcedError) this.#abort(this.#head, 'abort', job.forcedError);
  }

  get deadline(): number {
    const { nextExpiry, count } = this.leases;
    if (this.worker.killed) return Infinity;
    if (!this.#head) return this.idleDeadline;
    const { abort } = this.#head;
    if (!abort) return Math.min(nextExpiry, this.#timeoutAt(this.#head));
    if (count > 1) return nextExpiry;
    return abort.state === 'ignored' ? killAt(abort) : returnBy(abort);
  }

  checkDeadlines(time: number, pipeEmpty: boolean): void {
    const { transport } = this.worker;
    const head = this.#head;
    if (this.deadline > time) return;
    if (!head) return this.worker.stop('idleTimeout');
    if (pipeEmpty) this.#revoke(time);

    // The timeout does not run while a result is still arriving.
    if (transport.receivingResult && transport.reads !== this.#lastRead) {
      this.#lastRead = transport.reads;
      head.timer.onTransfer(time);
    }
    // It also does not run while the job's data is being sent, which stalls if the boss's event loop is blocked.
    head.timer.onTransfer(transport.lastSent?.(head.seq) ?? 0);
    if (this.#timeoutAt(head) <= time) this.#abort(head, 'timeout', timeoutError(head.job, this.worker, true));
    // Only when it holds nothing else: if the head has just ended, the kill must not hit the job that came next.
    const { abort } = head;
    if (!abort || this.leases.count > 1) return;
    if (killAt(abort) <= time) this.worker.kill(abort.reason);
    else if (abort.state === 'fired' && returnBy(abort) <= time) this.#tearDown(abort);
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
    const attempt = message.seq === this.#head?.seq ? this.#head : undefined;
    // The pipe of a job that reports constantly is never empty, but its timestamps also prove that a lease has expired.
    if (attempt && 'at' in message && this.leases.nextExpiry < message.at) this.#revoke(message.at);
    this.onJobMessage(message, attempt);
  }

  onJunk(error: PipeError): boolean {
    const head = this.#head;
    if (head) this.#abort(head, 'timeout', error.during(head.job.id, this.worker));
    return head !== undefined;
  }

  onExit(exit: Exit): boolean {
    const head = this.#head;
    const unstarted = this.leases.clear();
    const failsHead = head !== undefined && !this.#idleExit && !this.worker.transport.neverRead(head.seq);
    this.#head = undefined;
    if (failsHead) unstarted.shift();
    this.dispatcher.onExit(this);
    if (this.#timedOutJob) this.dispatcher.tracker.onAttemptEnd(this.#timedOutJob.job, this.#timedOutJob.outcome);
    if (failsHead) this.failAtExit(head, head.abort?.error ?? head.job.forcedError ?? this.errorAtExit(head.job, exit));
    this.dispatcher.requeue(unstarted);
    return failsHead;
  }

  /** An aborted job that returns keeps its worker, unless it has spawned processes, which may still be running. */
  #mustReplaceWorker({ reason }: Abort): boolean {
    return reason === 'timeout' || this.worker.transport.tree?.jobHasSpawned === true;
  }

  #timeoutAt({ timer }: Attempt): number {
    return timer.expiresAt(this.worker.transport.receivingResult);
  }

  #onUnsettled(seq: number): void {
    if (seq === this.#head?.seq) this.#abort(this.#head, 'timeout', unsettledError(this.#head.job, this.worker));
  }

  #tearDown(abort: Abort): void {
    abort.state = 'ignored';
    this.worker.stop(abort.reason);
    this.worker.transport.send({ type: 'teardown' });
  }

  /** Removes and returns `count` finished jobs. `endedAt` is when the last one ended, in epoch milliseconds. */
  #ack(seq: number, count: number, endedAt: number): PoolJob[] {
    const { leases, worker } = this;
    const head = this.#head;
    if (seq !== head?.seq || count > leases.count) {
      throw new Error(`Worker ${worker.pid} sent result ${seq} out of order. This is a bug in bosswork.`);
    }
    if (!head.abort) this.releaseProgress(head);
    else if (this.#mustReplaceWorker(head.abort)) worker.stop(head.abort.reason);
    const held = leases.length;
    const jobs = leases.ack(count);
    if (!head.abort)
      worker.transport.tree?.jobFinished(
        this.busy ? this.#lastReadAt - Math.max(0, Date.now() + 1 - endedAt) : Infinity,
      );
    this.#headChanged(this.#lastReadAt);
    this.countDone(count);
    if (leases.length < held || leases.head?.settings !== jobs[0].settings) this.dispatcher.scheduleDispatch();
    return jobs;
  }

  #onResult(result: AttemptResult): void {
    const abort = this.#head?.abort;
    const replaced = abort && this.#mustReplaceWorker(abort);
    const [job] = this.#ack(result.seq, 1, result.startedAt + result.duration);
    const outcome = abort ? this.failure(abort.error, result) : this.outcomeOf(result, job);
    this.dispatcher.leaseSize.observe(result.duration, 1);
    if (!replaced || this.busy) return this.dispatcher.tracker.onAttemptEnd(job, outcome, result.payload);
    this.#timedOutJob = { job, outcome };
    this.worker.killAfter(killAt(abort) - now());
  }

  /** Fast path: small plain values are decoded and recorded in bulk, since per-job overhead matters most for them. */
  #onResults(results: Results): void {
    const { seq, startedAt, durations, payloads } = results;
    const values = this.#head?.abort ? undefined : decodeTogether(payloads);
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
    const { head: job, headSeq } = this.leases;
    this.#head = job && new Attempt(headSeq, job, time);
    if (!job) this.idleSince = time;
    else if (job.extras) this.abort(job);
  }

  #abort(head: Attempt, reason: Abort['reason'], error: JobError): void {
    if (head.abort) return;
    this.dispatcher.scheduleDispatch();
    head.setAbort('fired', reason, error, this.dispatcher.settings.killTimeout);
    this.worker.killDescendantsAtExit();
    this.worker.transport.send({ type: 'abort', seq: head.seq, payload: encodeError(error) });
  }
}
