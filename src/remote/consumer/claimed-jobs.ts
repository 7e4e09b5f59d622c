// Runs in a consumer: the jobs that it has fetched from the queue, as one job group of its local pool.
import type { Job } from 'bullmq';
import { AbortError } from '../../core/errors.js';
import type { Outcome } from '../../core/result.js';
import type { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { type JobGroup, type JobSettings, PoolJob } from '../../pool/queue/job.js';
import { canRetry } from '../../pool/queue/retry-policy.js';
import { now } from '../../util/clock.js';
import type { Payload } from '../../codec/codec.js';
import { toError } from '../../codec/error-classes.js';
import { type CancelMessage, isEnvelope, type OutcomeEnvelope } from '../envelope.js';
import { decodeJob, envelopeFor, isWithdrawn, progressOf, resultOf } from './consumer-codec.js';

/** Progress updates are dropped while this many await Redis, so that a slow Redis cannot exhaust memory. */
const MAX_PENDING_UPDATES = 10_000;

/** The forced error of a job that goes back to the queue for another consumer. */
class Requeued extends AbortError {}

/** The forced errors of a job that its producer has aborted, and of one that it does not want attempted again. */
class Aborted extends AbortError {}
class Cancelled extends AbortError {}

/** Has BullMQ remove the job, since its producer may have stopped waiting and would leave it in Redis. */
function removeOnComplete(job: Job, envelope: OutcomeEnvelope): OutcomeEnvelope {
  job.opts.removeOnComplete = true;
  return envelope;
}

interface ClaimState {
  job: Job;
  claimedAt: number;
  lastUpdate?: Promise<unknown>;
  resolve(result: [Outcome, Payload?]): void;
}

export const REQUEUED = Symbol('requeued');

export class ClaimedJobs implements JobGroup {
  isQuiet = false;
  readonly stopsOnError = false;
  readonly expectsMore = true;
  readonly skipsDecoding = true;
  readonly retriesElsewhere = true;
  turn = 0;
  /** How many running jobs a forced stop has aborted. */
  abortedCount = 0;
  /** Set as soon as the node is told to stop, a moment before `quiet`. */
  isStopping = false;
  /** How many commands went back to the queue because what has stopped the node has cut them short too. */
  interruptedCount = 0;
  /** Called with the duration of each attempt. */
  onDuration: (duration: number) => void = () => undefined;
  /** How many jobs are waiting out a retry backoff. `onDelayed` is called when that changes. */
  awaitingRetry = 0;
  onDelayed: () => void = () => undefined;
  readonly #dispatcher: Dispatcher;
  readonly #defaults: JobSettings;
  readonly #runsCommands: boolean;
  readonly #claimed = new Set<PoolJob<ClaimState>>();
  #order = 0;
  #pendingUpdates = 0;

  constructor(dispatcher: Dispatcher, defaults: JobSettings, runsCommands: boolean) {
    this.#dispatcher = dispatcher;
    this.#defaults = defaults;
    this.#runsCommands = runsCommands;
  }

  /** Resolves with the job's return value, or with REQUEUED once it is back in the queue. */
  async run(job: Job): Promise<unknown> {
    if (isWithdrawn(job)) return removeOnComplete(job, { status: 'skipped' });
    const spec = decodeJob(job, this.#defaults, this.#runsCommands);
    const claim: ClaimState = { job, claimedAt: now(), resolve: () => undefined };
    const poolJob = new PoolJob(++this.#order, this, spec.settings, spec.data, claim);
    Object.assign(poolJob, { id: spec.id ?? poolJob.id, attempts: spec.attempts });
    this.#claimed.add(poolJob);
    this.#dispatcher.submit(poolJob);
    const [outcome, value = ''] = await new Promise<[Outcome, Payload?]>((resolve) => (claim.resolve = resolve));
    await claim.lastUpdate;
    if (outcome.error instanceof Cancelled) return removeOnComplete(job, { status: 'skipped' });
    if (outcome.error instanceof Aborted)
      return removeOnComplete(job, { ...envelopeFor(outcome, poolJob.attempts, ''), aborted: true });
    if (!this.#shouldRequeue(poolJob, outcome))
      return resultOf(job, outcome, poolJob.attempts, value, this.#runsCommands);
    const interrupted = outcome.error instanceof Requeued && outcome.pid !== undefined;
    const attempts = poolJob.attempts - Number(interrupted);
    if (isEnvelope(job.data) && attempts > spec.attempts) await job.updateData({ ...job.data, attempts });
    const { retryAfter = 0 } = poolJob.extras ?? {};
    const retryAt = Math.ceil((outcome.startedAt ?? 0) + (outcome.duration ?? 0) + retryAfter);
    if (retryAfter > 0 && retryAt > Date.now()) await job.moveToDelayed(retryAt, job.token);
    else await job.moveToWait(job.token);
    return REQUEUED;
  }

  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    const poolJob = job as PoolJob<ClaimState>;
    this.#claimed.delete(poolJob);
    if (job.forcedError instanceof Cancelled) outcome = job.extras?.lastAttempt ?? outcome;
    // Only a node that stops gives such a job back for free. Otherwise one that signals its own shell would never end.
    if (this.#runsCommands && this.isStopping && !job.forcedError && outcome.error instanceof AbortError) {
      const error = new Requeued(outcome.error.message);
      job.markFailed(error);
      outcome = { ...outcome, status: 'failed', value: undefined, error };
      this.interruptedCount++;
    }
    if (outcome.duration !== undefined) this.onDuration(outcome.duration);
    poolJob.groupState.resolve([outcome, value]);
  }

  onRetryDelay(change: number): void {
    this.awaitingRetry += change;
    this.onDelayed();
  }

  progress(job: PoolJob, value: Payload, pid: number, slot: number): void {
    const { groupState } = job as PoolJob<ClaimState>;
    const update = async (): Promise<void> => {
      const progress = progressOf(groupState.job, value, pid, slot);
      if (progress !== undefined) await groupState.job.updateProgress(progress as object);
    };
    if (this.#pendingUpdates >= MAX_PENDING_UPDATES) return;
    this.#pendingUpdates++;
    groupState.lastUpdate = update()
      .catch(() => undefined)
      .finally(() => this.#pendingUpdates--);
  }

  /** A node has no run to stop, so the job fails with what `shouldRetry` has thrown. */
  callbackFailed(job: PoolJob, error: unknown): void {
    this.#dispatcher.abort(job, toError(error));
  }

  /** Starts no more jobs, and requeues those that have not started. */
  quiet(): void {
    this.isQuiet = true;
    this.#dispatcher.quiet(this);
  }

  fail(): void {
    this.quiet();
  }

  /** Like `quiet`, but also aborts and requeues the running jobs. */
  abort(): void {
    this.quiet();
    this.abortedCount ||= this.#dispatcher.activity().length;
    this.#dispatcher.abortAll(({ id }) => new Requeued(`Job ${id} was aborted because its node was stopped by force.`));
  }

  /** Aborts a job whose lock this consumer has lost. */
  onLockLost(lost: Job): void {
    for (const job of this.#claimed) {
      if (job.groupState.job !== lost) continue;
      this.#dispatcher.abort(job, new Requeued(`Job ${job.id} was aborted because its node has lost the lock on it.`));
    }
  }

  cancel({ aborted, withdrawn }: CancelMessage): void {
    for (const job of this.#find(aborted)) {
      this.#dispatcher.abort(job, new Aborted(`Job ${job.id} was aborted by its submitter.`));
    }
    for (const job of this.#find(withdrawn)) {
      Object.assign(job.settings, { retries: 0 });
      if (job.state !== 'leased') this.#dispatcher.abort(job, new Cancelled());
    }
  }

  /**
   * Requeues the prefetched jobs in excess of `keep` claimed jobs, if any of them was claimed before `time`. Returns
   * whether it did.
   */
  releaseSurplus(time: number, keep: number): boolean {
    const waiting = [...this.#claimed].filter(({ state, extras }) => state === 'waiting' && !extras?.lastAttempt);
    const surplus = waiting.slice(Math.max(0, keep - (this.#claimed.size - this.awaitingRetry - waiting.length)));
    if (!surplus.some(({ groupState }) => groupState.claimedAt < time)) return false;
    for (const job of surplus.reverse()) this.#dispatcher.abort(job, new Requeued());
    return true;
  }

  #find(ids: string[]): PoolJob<ClaimState>[] {
    const wanted = new Set(ids);
    return [...this.#claimed].filter(({ groupState: { job } }) => wanted.has(job.id ?? ''));
  }

  /** Whether the job has attempts left, which another consumer must make. */
  #shouldRequeue(job: PoolJob, { status, error }: Outcome): boolean {
    if (status === 'done') return false;
    if (job.forcedError) return job.forcedError instanceof Requeued;
    return status === 'skipped' || canRetry(job, error);
  }
}
