// Runs in the boss: controls one worker that runs several jobs at once. An abort ends only its own job. A crash or a
// blocked event loop cannot be traced to one job, so it fails them all.
import { AbortError, type Exit } from '../../../core/errors.js';
import type { JobError } from '../../../core/result.js';
import type { PipeError } from '../../../process/pipe-error.js';
import type { Suspension } from '../../../process/suspension.js';
import { now } from '../../../util/clock.js';
import { decodeTogether } from '../../../codec/codec.js';
import {
  type AttemptResult,
  type FromWorker,
  isJobMessage,
  type LeasedJob,
  type Results,
  splitResults,
} from '../../../wire/messages.js';
import type { PoolJob } from '../../queue/job.js';
import { type Abort, type Attempt, killAt } from '../attempt.js';
import { ConcurrentAborts } from './concurrent-aborts.js';
import { ConcurrentAttempts } from './concurrent-attempts.js';
import { sharedFailureError, timeoutError } from '../job-errors.js';
import { JobWorkerController } from '../job-worker-controller.js';
import { toLeasedJob } from '../serial/leases.js';

export class ConcurrentWorkerController extends JobWorkerController {
  readonly #attempts = new ConcurrentAttempts();
  readonly #aborts = new ConcurrentAborts(this.worker, this.dispatcher.settings.killTimeout, () => this.load);
  #unsent: LeasedJob[] = [];
  #shortestTimeout = Infinity;
  #runsOneAlone = false;
  /** The attempts that have written to the worker's pipe, and fail when they end. */
  readonly #junkErrors = new Map<Attempt, JobError>();
  #lastMessageAt = 0;
  /** No timeout expires before this. It saves a pass over all attempts for each result. */
  #nextTimeout = Infinity;

  get load(): number {
    return this.#attempts.size;
  }

  get jobs(): PoolJob[] {
    return this.#attempts.all.map(({ job }) => job);
  }

  get running(): Attempt[] {
    return this.#attempts.all;
  }

  get hasUnstartedJobs(): boolean {
    return this.#attempts.unstarted > 0;
  }

  /** How many more jobs it can start now. During an abort it takes none, since it may turn out to be blocked. */
  get room(): number {
    if (this.worker.phase !== 'serving' || this.#aborts.size > 0) return 0;
    return Math.min((this.#runsOneAlone ? 1 : this.dispatcher.settings.concurrency) - this.load, this.quota);
  }

  /** Whether a stream on it waits for its reader, who may in turn be waiting for another job. */
  get hasWaitingStream(): boolean {
    return this.#attempts.all.some(({ job, timer }) => timer.waiting && job.settings.onYield);
  }

  /** Lets its replacement start while it finishes its jobs. One such worker per slot keeps the number of processes bounded. */
  releaseSlot(): void {
    const { worker } = this;
    const { manager } = this.dispatcher;
    if (manager.workers.some((other) => other !== worker && other.slot === worker.slot && other.wasReady)) return;
    worker.stop('retire');
    manager.release(worker);
  }

  /** Adds jobs to the next `sendAdded`. One that must run alone comes by itself. */
  add(jobs: PoolJob[]): void {
    const time = now();
    const wasIdle = !this.busy;
    let timeout = this.#shortestTimeout;
    this.#attempts.add(jobs, time);
    for (let i = 0; i < jobs.length; i++) {
      this.#unsent.push(toLeasedJob(jobs[i]));
      if (jobs[i].settings.timeout < timeout) timeout = jobs[i].settings.timeout;
    }
    if (timeout < this.#shortestTimeout) this.worker.transport.send({ type: 'shortestTimeout', timeout });
    this.#shortestTimeout = timeout;
    this.#runsOneAlone = jobs[0].extras?.runsAlone ?? false;
    if (wasIdle) this.#watchUnstarted();
    this.worker.transport.tree?.jobSent(time);
  }

  sendAdded(): void {
    const jobs = this.#unsent;
    if (jobs.length === 0) return;
    this.#unsent = [];
    const seq = this.#attempts.nextSeq - jobs.length;
    this.worker.transport.send({ type: 'lease', seq, deadline: Infinity, exempt: true, jobs });
  }

  abort(job: PoolJob): void {
    const attempt = this.#attempts.find(job);
    if (attempt && job.forcedError) this.#abort(attempt, 'abort', job.forcedError);
  }

  get deadline(): number {
    if (this.worker.phase === 'stopping') return Infinity;
    if (!this.busy) return this.idleDeadline;
    return this.#aborts.size === 0 ? this.#nextTimeout : Math.min(this.#nextTimeout, this.#aborts.deadline);
  }

  checkDeadlines(time: number): void {
    if (this.deadline > time) return;
    if (!this.busy) return this.worker.stop('idleTimeout');
    this.#nextTimeout = Infinity;
    for (const attempt of this.#attempts.all) {
      attempt.timer.onTransfer(this.worker.transport.lastSent?.(attempt.seq) ?? 0);
      if (this.#timeoutAt(attempt) > time) this.#watch(attempt);
      else this.#abort(attempt, 'timeout', timeoutError(attempt.job, this.worker, false));
    }
    this.#aborts.check(time);
    this.#endIgnored();
  }

  override onSuspension(pause: Suspension): void {
    this.#aborts.loopCheck.onSuspension(pause);
    super.onSuspension(pause);
  }

  receive(message: FromWorker): void {
    if (message.type === 'started') return this.#onStarted(message.seq);
    this.dispatcher.scheduleDispatch();
    if (message.type === 'pong') return this.#aborts.loopCheck.onPong();
    this.#lastMessageAt = now();
    if (message.type === 'results') return this.#onResults(message);
    if (message.type === 'dropped') return this.#onDropped(message.seq, message.count);
    const attempt = 'seq' in message ? this.#attempts.get(message.seq) : undefined;
    if (isJobMessage(message)) this.onJobMessage(message, attempt);
    if (!attempt) return;
    if (message.type === 'done' || message.type === 'failed') return this.#onResult(attempt, message);
    if (message.type === 'abortReply') this.#aborts.onReply(attempt, message);
    if (message.type === 'unsettled') {
      this.#aborts.onUnsettled(attempt);
      this.#endIgnored();
    }
    this.#watch(attempt);
  }

  /** Among several running jobs the writer is unknown. No result has been lost, so none of them fails. */
  onJunk(error: PipeError): boolean {
    const { oldest, unstarted } = this.#attempts;
    this.dispatcher.scheduleDispatch();
    if (!oldest || this.load - unstarted !== 1) return false;
    this.#junkErrors.set(oldest, error.during(oldest.job.id, this.worker));
    return true;
  }

  onExit(exit: Exit): boolean {
    const attempts = this.#attempts.clear();
    const failed = attempts.filter(({ startedAt, abort }) => startedAt !== undefined || abort?.reason === 'timeout');
    const blocked = this.#aborts.wasBlocked;
    const excess = this.memoryExcess;
    const causeUnknown = failed.length > 1 && (blocked || failed.some(({ abort }) => !abort));
    const ids = failed.map(({ job }) => job.id);
    this.dispatcher.onExit(this);
    for (const attempt of failed) {
      const { job, abort } = attempt;
      let error: JobError = abort?.error ?? this.errorAtExit(job, exit);
      // A job whose signal has fired keeps its own error.
      if (causeUnknown && !job.forcedError && (!abort || abort.state === 'requested')) {
        error = sharedFailureError(job, ids, this.worker, { ...exit, blocked, excess, timedOut: abort !== undefined });
      }
      if (causeUnknown) (job.extras ??= {}).runsAlone = true;
      this.failAtExit(attempt, error);
    }
    const ended = new Set(failed);
    this.dispatcher.requeue(attempts.flatMap((attempt) => (ended.has(attempt) ? [] : attempt.job)));
    return failed.length > 0;
  }

  #timeoutAt({ timer, abort, startedAt, seq }: Attempt): number {
    // A job that waits in the pipe is timed only if nothing runs, as when a stray timer has blocked the worker.
    const isTimed =
      startedAt !== undefined || (this.#attempts.unstarted === this.load && seq === this.#attempts.oldest?.seq);
    return abort || !isTimed ? Infinity : timer.expiresAt(this.worker.transport.receivingResult);
  }

  #watch(attempt: Attempt): void {
    this.#nextTimeout = Math.min(this.#nextTimeout, this.#timeoutAt(attempt));
  }

  #watchUnstarted(): void {
    const { oldest } = this.#attempts;
    if (oldest && oldest.job.settings.timeout < Infinity) this.#watch(oldest);
  }

  /** A start frees no place, so it needs a dispatch only for an earlier timeout, or under a limit on starts. */
  #onStarted(seq: number): void {
    const timeoutAt = this.#attempts.markStarted(seq, (this.#lastMessageAt = now()));
    if (timeoutAt < this.#nextTimeout || this.dispatcher.backlog.isLimiting) this.dispatcher.scheduleDispatch();
    this.#nextTimeout = Math.min(this.#nextTimeout, timeoutAt);
  }

  #abort(attempt: Attempt, reason: Abort['reason'], error: JobError): void {
    this.sendAdded();
    this.#aborts.request(attempt, reason, error);
    this.dispatcher.scheduleDispatch();
  }

  /** A job that ignores its signal can be ended only with its worker. The other jobs finish first. */
  #endIgnored(): void {
    const { ignored } = this.#aborts;
    if (ignored.length === 0 || this.worker.phase === 'stopping') return;
    this.worker.stop(ignored[0].reason);
    if (ignored.length === this.load) return this.#tearDown(ignored);
    this.releaseSlot();
    this.#abortUnreadStreams();
  }

  /** The handlers keep the rest of their `killTimeout`. If that is over, `teardown` still gets its half. */
  #tearDown(ignored: Abort[]): void {
    const left = Math.max(...ignored.map(killAt)) - now();
    if (left > 0) this.worker.transport.send({ type: 'teardown' });
    else this.worker.stopNow();
    this.worker.killAfter(left > 0 ? left : this.dispatcher.settings.killTimeout / 2);
  }

  /** A reader that awaits the job which cannot be ended would otherwise wait for ever. */
  #abortUnreadStreams(): void {
    if (now() - this.#lastMessageAt < this.dispatcher.settings.shutdownTimeout) return;
    const others = this.#attempts.all.filter(({ abort }) => !abort);
    if (!others.every(({ timer }) => timer.waiting)) return;
    for (const { job } of others) {
      const why = 'its worker must be replaced, and its reader has taken nothing for the `shutdownTimeout`';
      this.dispatcher.abort(job, new AbortError(`Job ${job.id} was aborted because ${why}.`));
    }
  }

  /** Fast path: small plain values are decoded and recorded in bulk. */
  #onResults(results: Results): void {
    const { seq, payloads } = results;
    const count = payloads.length;
    const values = this.#aborts.size + this.#junkErrors.size === 0 ? decodeTogether(payloads, 1) : undefined;
    const jobs = values && this.#attempts.removeOrdinary(seq, count);
    if (jobs) {
      this.#onRemoved();
      this.#jobFinished();
      this.countDone(count);
      return this.reportAll(jobs, values, results);
    }
    for (const result of splitResults(results)) {
      const attempt = this.#attempts.get(result.seq);
      if (attempt) this.#onResult(attempt, result);
    }
  }

  #onResult(attempt: Attempt, result: AttemptResult): void {
    const { job, abort } = attempt;
    // The job ended before the worker saw the abort. If it had waited for the boss, its clock came just before this.
    const inTime =
      abort?.state === 'requested' && Math.min(result.duration, attempt.timer.elapsed) <= job.settings.timeout;
    const error = job.forcedError ?? (inTime ? undefined : abort?.error) ?? this.#junkErrors.get(attempt);
    if (!error) this.releaseProgress(attempt);
    this.#remove(attempt);
    if (!error) this.#jobFinished();
    this.countDone(1);
    this.dispatcher.leaseSize.observe(result.duration, 1);
    this.dispatcher.tracker.onAttemptEnd(
      job,
      error ? this.failure(error, result) : this.outcomeOf(result, job),
      result.payload,
    );
  }

  #jobFinished(): void {
    this.worker.transport.tree?.jobFinished(this.#attempts.oldest?.dueAt ?? Infinity);
  }

  #onDropped(seq: number, count = 1): void {
    const attempts = Array.from({ length: count }, (_, i) => this.#attempts.get(seq + i) ?? []).flat();
    for (const attempt of attempts) this.#remove(attempt);
    this.dispatcher.requeue(attempts.map(({ job }) => job));
  }

  #remove(attempt: Attempt): void {
    this.#attempts.remove(attempt);
    this.#aborts.delete(attempt);
    this.#onRemoved();
  }

  #onRemoved(): void {
    this.#runsOneAlone = false;
    if (!this.busy) this.idleSince = now();
    else if (this.#attempts.unstarted === this.load) this.#watchUnstarted();
    if (this.#aborts.size > 0) this.#endIgnored();
  }
}
