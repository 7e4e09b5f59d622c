// Runs in a consumer: the jobs that it has fetched from the queue, as one job group of its local pool.
import type { Job } from 'bullmq';
import { bounded, fieldsOfError } from '../../codec/earlier-errors.js';
import type { InputShape } from '../../commands/run/shell-command.js';
import { AbortError } from '../../core/errors.js';
import type { Outcome } from '../../core/result.js';
import type { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { type JobGroup, type JobSettings, PoolJob } from '../../pool/queue/job.js';
import { canRetry, withEarlierErrors } from '../../pool/queue/retry-policy.js';
import { SettingsByData } from '../../pool/submit/settings-by-data.js';
import type { MapOptions } from '../../pool/types.js';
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

export type Claim = PoolJob<ClaimState>;

export interface DataHooks extends Pick<MapOptions, 'key' | 'priority'> {
  /** Sees each job just before the functions of its data are called. If it throws, the job fails. */
  inspect?: (data: unknown, shape: InputShape) => void;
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
  /** How many jobs are waiting out a retry backoff. */
  awaitingRetry = 0;
  readonly #dispatcher: Dispatcher;
  readonly #defaults: JobSettings;
  readonly #runsCommands: boolean;
  readonly #claimed = new Set<Claim>();
  readonly #hooks: DataHooks;
  /** How many jobs have each key, and how many have any. */
  readonly #keys = new Map<string | number, number>();
  #keyed = 0;
  #limited = 0;
  #order = 0;
  #pendingUpdates = 0;

  constructor(dispatcher: Dispatcher, defaults: JobSettings, runsCommands: boolean, hooks: DataHooks) {
    this.#dispatcher = dispatcher;
    this.#defaults = defaults;
    this.#runsCommands = runsCommands;
    this.#hooks = hooks;
  }

  get size(): number {
    return this.#claimed.size;
  }

  /** How many jobs wait for their own key, or their own value of `per` or `backOffPer`, so that others may pass them. */
  get passable(): number {
    return this.#limited + this.#keyed - this.#keys.size;
  }

  /** Resolves with the job's return value, or with REQUEUED once it is back in the queue. */
  async run(job: Job): Promise<unknown> {
    if (isWithdrawn(job)) return removeOnComplete(job, { status: 'skipped' });
    const spec = decodeJob(job, this.#defaults, this.#runsCommands);
    const claim: ClaimState = { job, claimedAt: now(), resolve: () => undefined };
    const poolJob = new PoolJob(++this.#order, this, spec.settings, spec.data, claim);
    Object.assign(poolJob, { id: spec.id ?? poolJob.id, attempts: spec.attempts });
    if (spec.earlierErrors) poolJob.extras = { errors: spec.earlierErrors };
    this.#prepare(poolJob, spec.shape);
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
    const { retryAfter = 0, backOffs = 0, errors = [] } = poolJob.extras ?? {};
    const attempts = poolJob.attempts - backOffs - Number(interrupted);
    if (isEnvelope(job.data) && attempts > spec.attempts)
      await job.updateData({ ...job.data, attempts, earlierErrors: bounded(errors)?.map(fieldsOfError) });
    const retryAt = Math.ceil((outcome.startedAt ?? 0) + (outcome.duration ?? 0) + retryAfter);
    if (retryAfter > 0 && retryAt > Date.now()) await job.moveToDelayed(retryAt, job.token);
    // This puts it behind the jobs that have not backed off.
    else if (backOffs > 0) await job.moveToDelayed(Date.now(), job.token);
    else await job.moveToWait(job.token);
    return REQUEUED;
  }

  settle(job: Claim, outcome: Outcome, value?: Payload): void {
    this.#claimed.delete(job);
    this.#countKey(job, -1);
    if (job.forcedError instanceof Cancelled && job.extras?.lastAttempt)
      outcome = withEarlierErrors(job, job.extras.lastAttempt);
    // Only a node that stops gives such a job back for free. Otherwise one that signals its own shell would never end.
    if (this.#runsCommands && this.isStopping && !job.forcedError && outcome.error instanceof AbortError) {
      const error = new Requeued(outcome.error.message);
      job.markFailed(error);
      outcome = { ...outcome, status: 'failed', value: undefined, error };
      this.interruptedCount++;
    }
    if (outcome.duration !== undefined) this.onDuration(outcome.duration);
    job.groupState.resolve([outcome, value]);
  }

  onRetryDelay(change: number): void {
    this.awaitingRetry += change;
  }

  onLimited(change: number): void {
    this.#limited += change;
  }

  progress({ groupState }: Claim, value: Payload, pid: number, slot: number): void {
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
      (job.extras ??= {}).noRetry = true;
      if (job.state !== 'leased') this.#dispatcher.abort(job, new Cancelled());
    }
  }

  /** Those that wait for a worker, a limit, a back-off or their key, the oldest first. */
  waiting(): Claim[] {
    return [...this.#claimed].filter(({ state }) => state === 'waiting');
  }

  /** Gives waiting jobs back to the queue. */
  requeue(jobs: Claim[]): void {
    for (const job of jobs.toReversed()) this.#dispatcher.abort(job, new Requeued());
  }

  /** Gives a job its key and priority. If its data does not fit, the job fails. */
  #prepare(job: Claim, shape: InputShape = {}): void {
    const { inspect, key, priority } = this.#hooks;
    try {
      inspect?.(this.#runsCommands ? (job.dataCopy() as { data: unknown }).data : job.dataCopy(), shape);
      SettingsByData.of(job.settings, { key, priority })?.create(job.dataCopy(), (own) => ((job.settings = own), job));
    } catch (error) {
      job.markFailed(toError(error));
    }
    this.#countKey(job, 1);
  }

  #countKey({ settings: { key } }: PoolJob, change: 1 | -1): void {
    if (key === undefined) return;
    const count = (this.#keys.get(key) ?? 0) + change;
    if (count > 0) this.#keys.set(key, count);
    else this.#keys.delete(key);
    this.#keyed += change;
  }

  #find(ids: string[]): Claim[] {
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
