// Runs in the boss: controls one worker that runs several jobs at once. An abort ends only its own job. A crash or a
// blocked event loop cannot be traced to one job, so it fails them all.
import { AbortError, type Exit } from '../../core/errors.js';
import type { JobError } from '../../core/result.js';
import type { Suspension } from '../../process/suspension.js';
import { now } from '../../util/clock.js';
import { encodeError, sizeOf } from '../../wire/codec.js';
import {
  type AttemptResult,
  type FromWorker,
  isJobMessage,
  type JobClock,
  type LeasedJob,
} from '../../wire/messages.js';
import type { PoolJob } from '../queue/job.js';
import { AttemptTimer } from './attempt-timer.js';
import { EventLoopCheck } from './event-loop-check.js';
import { exitError, sharedFailureError, timeoutError, unsettledError } from './job-errors.js';
import { JobWorkerController } from './job-worker-controller.js';
import { toLeasedJob } from './leases.js';
import { PendingKill } from './pending-kill.js';

interface Attempt {
  readonly seq: number;
  readonly job: PoolJob;
  readonly timer: AttemptTimer;
  readonly sentAt: number;
  /** When the boss heard that it had started. */
  startedAt?: number;
  /** `requested` until the worker confirms that the signal has fired. `ignored` if the handler did not return in time. */
  abort?: { state: 'requested' | 'fired' | 'ignored'; kill: PendingKill };
}

export class ConcurrentWorkerController extends JobWorkerController {
  /** By `seq`, oldest first. */
  readonly #attempts = new Map<number, Attempt>();
  /** Those that have an `abort`. */
  readonly #aborting = new Set<Attempt>();
  readonly #loopCheck = new EventLoopCheck(this.worker, this.dispatcher.settings.killTimeout);
  #unsent: LeasedJob[] = [];
  #nextSeq = 1;
  #unstarted = 0;
  #runsOneAlone = false;
  #idleSince = now();
  #lastMessageAt = 0;
  /** No timeout expires before this. It saves a pass over all attempts for each result. */
  #nextTimeout = Infinity;

  get load(): number {
    return this.#attempts.size;
  }

  get jobs(): PoolJob[] {
    return Array.from(this.#attempts.values(), ({ job }) => job);
  }

  get running(): { job: PoolJob; elapsed: number }[] {
    return Array.from(this.#attempts.values(), ({ job, sentAt, startedAt = sentAt }) => ({
      job,
      elapsed: now() - startedAt,
    }));
  }

  get hasUnstartedJobs(): boolean {
    return this.#unstarted > 0;
  }

  /** During an abort it takes none, since it may turn out to be blocked. */
  get takesJobs(): boolean {
    const hasRoom = this.load < (this.#runsOneAlone ? 1 : this.dispatcher.settings.concurrency) && this.quota > 0;
    return hasRoom && this.worker.phase === 'serving' && this.#aborting.size === 0;
  }

  /** Whether a stream on it waits for its reader, who may in turn be waiting for another job. */
  get hasWaitingStream(): boolean {
    return [...this.#attempts.values()].some(({ job, timer }) => timer.waiting && job.settings.onYield);
  }

  /** Lets its replacement start while it finishes its jobs. One such worker per slot keeps the number of processes bounded. */
  releaseSlot(): void {
    const { worker } = this;
    const { manager } = this.dispatcher;
    if (manager.workers.some((other) => other !== worker && other.slot === worker.slot && other.wasReady)) return;
    worker.stop('retire');
    manager.release(worker);
  }

  /** Adds a job to the next `sendAdded`. */
  add(job: PoolJob): void {
    const attempt = { seq: this.#nextSeq++, job, timer: new AttemptTimer(), sentAt: now() };
    attempt.timer.start(attempt.sentAt, sizeOf(job.data));
    this.#attempts.set(attempt.seq, attempt);
    this.#unsent.push(toLeasedJob(job));
    this.#unstarted++;
    this.#runsOneAlone = job.extras?.runsAlone ?? false;
    this.#watch(attempt);
    this.worker.transport.tree?.jobSent(attempt.sentAt);
  }

  sendAdded(): void {
    const jobs = this.#unsent;
    if (jobs.length === 0) return;
    this.#unsent = [];
    this.worker.transport.send({ type: 'lease', seq: this.#nextSeq - jobs.length, deadline: 0, exempt: true, jobs });
  }

  abort(job: PoolJob): void {
    if (!job.forcedError) return;
    for (const attempt of this.#attempts.values())
      if (attempt.job === job) this.#abort(attempt, 'abort', job.forcedError);
  }

  get deadline(): number {
    if (this.worker.phase === 'stopping') return Infinity;
    if (!this.busy) return this.idleDeadline(this.#idleSince);
    let deadline = this.#nextTimeout;
    if (this.#aborting.size === 0) return deadline;
    for (const attempt of this.#aborting) deadline = Math.min(deadline, this.#ignoredAt(attempt));
    return Math.min(deadline, this.#loopCheck.deadline);
  }

  checkDeadlines(time: number): void {
    if (this.deadline > time) return;
    if (!this.busy) return this.worker.stop('idleTimeout');
    this.#nextTimeout = Infinity;
    for (const attempt of this.#attempts.values()) {
      attempt.timer.restartAt(this.worker.transport.lastSent?.(attempt.seq) ?? 0);
      if (this.#timeoutAt(attempt) <= time)
        this.#abort(attempt, 'timeout', timeoutError(attempt.job, this.worker, false));
      this.#watch(attempt);
      if (attempt.abort && this.#ignoredAt(attempt) <= time) attempt.abort.state = 'ignored';
    }
    const [first] = this.#aborting as Iterable<Attempt | undefined>;
    if (first?.abort && this.#loopCheck.isBlocked(time)) this.worker.kill(first.abort.kill.reason);
    else this.#endIgnored();
  }

  onSuspension(pause: Suspension): void {
    this.#loopCheck.onSuspension(pause);
    for (const { timer, abort } of this.#attempts.values()) {
      const delay = timer.onSuspension(pause);
      abort?.kill.postpone(delay);
    }
  }

  onReady(): void {
    this.#idleSince = now();
  }

  receive(message: FromWorker): void {
    this.dispatcher.scheduleDispatch();
    if (message.type === 'pong') return this.#loopCheck.onPong();
    this.#lastMessageAt = now();
    if (message.type === 'results') {
      const { seq, startedAt, durations, payloads } = message;
      return payloads.forEach((payload, i) =>
        this.receive({ type: 'done', seq: seq + i, startedAt: startedAt[i], duration: durations[i], payload }),
      );
    }
    const attempt = 'seq' in message ? this.#attempts.get(message.seq) : undefined;
    if (isJobMessage(message)) this.onJobMessage(message, attempt?.job, attempt?.timer);
    if (!attempt) return;
    if (message.type === 'done' || message.type === 'failed') return this.#onResult(attempt, message);
    if (message.type === 'dropped') return this.#onDropped(attempt);
    if (message.type === 'abortReply') this.#onAbortReply(attempt, message);
    if (message.type === 'unsettled') this.#onUnsettled(attempt);
    if (attempt.startedAt === undefined) {
      attempt.startedAt = now();
      this.#unstarted--;
    }
    this.#watch(attempt);
  }

  onExit(exit: Exit): boolean {
    const attempts = [...this.#attempts.values()];
    const failed = attempts.filter(
      ({ startedAt, abort }) => startedAt !== undefined || abort?.kill.reason === 'timeout',
    );
    const blocked = this.worker.killed && this.#aborting.size > 0 && this.#loopCheck.awaitsPong;
    const causeUnknown = failed.length > 1 && (blocked || failed.some(({ abort }) => !abort));
    const ids = failed.map(({ job }) => job.id);
    this.#attempts.clear();
    this.dispatcher.onExit(this);
    for (const { job, abort, sentAt, startedAt = sentAt } of failed) {
      let error: JobError = abort?.kill.error ?? exitError(job, this.worker, exit);
      // A job whose signal has fired keeps its own error.
      if (causeUnknown && !job.forcedError && (!abort || abort.state === 'requested')) {
        error = sharedFailureError(job, ids, this.worker, { ...exit, blocked, timedOut: abort !== undefined });
      }
      if (causeUnknown) (job.extras ??= {}).runsAlone = true;
      this.jobsDone++;
      this.dispatcher.tracker.onAttemptEnd(job, this.failureAtExit(error, startedAt));
    }
    const ended = new Set(failed);
    this.dispatcher.requeue(attempts.flatMap((attempt) => (ended.has(attempt) ? [] : attempt.job)));
    return failed.length > 0;
  }

  #timeoutAt({ job, timer, abort, startedAt, seq }: Attempt): number {
    // A job that waits in the pipe is timed only if nothing runs, as when a stray timer has blocked the worker.
    const isTimed = startedAt !== undefined || (this.#unstarted === this.load && seq === this.#oldest?.seq);
    return abort || !isTimed ? Infinity : timer.expiresAt(job.settings.timeout, this.worker.transport.receivingResult);
  }

  #ignoredAt({ abort }: Attempt): number {
    // An unconfirmed abort is left to the event loop check, unless there is no other job to protect.
    const counts = abort?.state === 'fired' || (abort?.state === 'requested' && this.load === 1);
    return counts ? abort.kill.teardownAt : Infinity;
  }

  get #oldest(): Attempt | undefined {
    return this.#attempts.values().next().value;
  }

  #watch(attempt: Attempt): void {
    this.#nextTimeout = Math.min(this.#nextTimeout, this.#timeoutAt(attempt));
  }

  #abort(attempt: Attempt, reason: PendingKill['reason'], error: JobError): void {
    if (attempt.abort && (attempt.abort.state !== 'requested' || reason === 'timeout')) return;
    const { seq, job, timer } = attempt;
    this.#setAbort(attempt, 'requested', reason, error);
    const timeout = reason === 'timeout' && !timer.heldReports ? job.settings.timeout : undefined;
    this.sendAdded();
    this.worker.transport.send({ type: 'abort', seq, timeout, payload: encodeError(error) });
    this.#loopCheck.start(reason, this.killTimeoutOf(job));
    this.dispatcher.scheduleDispatch();
  }

  #setAbort(attempt: Attempt, state: 'requested' | 'fired', reason: PendingKill['reason'], error: JobError): void {
    attempt.abort = { state, kill: new PendingKill(reason, error, this.killTimeoutOf(attempt.job)) };
    attempt.timer.aborted = true;
    this.#aborting.add(attempt);
    this.worker.killDescendantsAtExit();
  }

  #onAbortReply(attempt: Attempt, { accepted, elapsed }: JobClock & { accepted: boolean }): void {
    const { abort, timer } = attempt;
    if (abort?.state !== 'requested') return;
    if (accepted) return this.#setAbort(attempt, 'fired', abort.kill.reason, abort.kill.error);
    if (abort.kill.reason !== 'timeout') return;
    attempt.abort = undefined;
    timer.aborted = false;
    timer.setElapsed(elapsed);
    this.#aborting.delete(attempt);
  }

  #onUnsettled(attempt: Attempt): void {
    if (!attempt.abort) this.#setAbort(attempt, 'fired', 'timeout', unsettledError(attempt.job, this.worker));
    if (attempt.abort) attempt.abort.state = 'ignored';
    this.#loopCheck.start('abort', 0);
    this.#endIgnored();
  }

  /** A job that ignores its signal can be ended only with its worker. The other jobs finish first. */
  #endIgnored(): void {
    const { worker } = this;
    const { settings } = this.dispatcher;
    const kills = [...this.#aborting].flatMap(({ abort }) => (abort?.state === 'ignored' ? abort.kill : []));
    if (kills.length === 0 || worker.phase === 'stopping') return;
    worker.stop(kills[0].reason);
    if (kills.length === this.load) {
      // The handlers keep the rest of their `killTimeout`. If that is over, `teardown` still gets its half.
      const left = Math.max(...kills.map(({ killAt }) => killAt - now()));
      if (left > 0) worker.transport.send({ type: 'teardown' });
      else worker.stopNow();
      worker.killAfter(left > 0 ? left : settings.killTimeout / 2);
      return;
    }
    this.releaseSlot();
    // A reader that awaits the job which cannot be ended would otherwise wait for ever.
    const others = [...this.#attempts.values()].filter(({ abort }) => !abort);
    if (now() - this.#lastMessageAt < settings.shutdownTimeout || !others.every(({ timer }) => timer.waiting)) return;
    for (const { job } of others) {
      const why = 'its worker must be replaced, and its reader has taken nothing for the `shutdownTimeout`';
      this.dispatcher.abort(job, new AbortError(`Job ${job.id} was aborted because ${why}.`));
    }
  }

  #onResult(attempt: Attempt, result: AttemptResult): void {
    const { job, timer, abort } = attempt;
    // The job ended before the worker saw the abort. If it had waited for the boss, its clock came just before this.
    const inTime = abort?.state === 'requested' && Math.min(result.duration, timer.elapsed) <= job.settings.timeout;
    const error = job.forcedError ?? (inTime ? undefined : abort?.kill.error);
    if (!error) this.releaseProgress(job, timer);
    this.#remove(attempt);
    if (!error) this.worker.transport.tree?.jobFinished(this.#oldest?.sentAt ?? Infinity);
    this.countDone(1);
    this.dispatcher.leaseSize.observe(result.duration, 1);
    this.dispatcher.tracker.onAttemptEnd(
      job,
      error ? this.failure(error, result) : this.outcomeOf(result, job),
      result.payload,
    );
  }

  #onDropped(attempt: Attempt): void {
    this.#remove(attempt);
    this.dispatcher.requeue([attempt.job]);
  }

  #remove(attempt: Attempt): void {
    this.#attempts.delete(attempt.seq);
    this.#aborting.delete(attempt);
    if (attempt.startedAt === undefined) this.#unstarted--;
    this.#runsOneAlone = false;
    const oldest = this.#oldest;
    if (oldest) this.#watch(oldest);
    else this.#idleSince = now();
    if (this.#aborting.size > 0) this.#endIgnored();
    else this.#loopCheck.stop();
  }
}
