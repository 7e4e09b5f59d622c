// Runs in a node: the jobs that it has taken from the queue, as one lane of its local pool.
import { canRetry } from '../../pool/queue/retry-policy.js';
import type { Job } from 'bullmq';
import { now } from '../../util/clock.js';
import { AbortError } from '../../core/errors.js';
import type { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { type JobSettings, type JobGroup, PoolJob } from '../../pool/queue/job.js';
import type { Outcome } from '../../core/result.js';
import type { ShellFactory } from '../../shell/shell-factory.js';
import type { Payload } from '../../wire/codec.js';
import { isEnvelope, type CancelMessage, type OutcomeEnvelope } from '../envelope.js';
import { envelopeFor, isWithdrawn, orderOf, progressOf, resultOf } from './consumer-codec.js';

/** Progress beyond this many unconfirmed updates is dropped, so that a slow Redis cannot fill the memory. */
const MOST_UPDATES = 10_000;

/** The verdict of a job that another node is to run. */
class Requeued extends AbortError {}

/** The verdicts of a job that its submitter has aborted, and of one that it wants no further try of. */
class Cancelled extends AbortError {}
class Withdrawn extends AbortError {}

/** Its submitter may have given up waiting, and would leave it in Redis. */
function dropped(job: Job, returned: OutcomeEnvelope): OutcomeEnvelope {
  job.opts.removeOnComplete = true;
  return returned;
}

interface ClaimState {
  job: Job;
  takenAt: number;
  lastUpdate?: Promise<unknown>;
  end(ending: [Outcome, Payload?]): void;
}

export const REQUEUED = Symbol('handed back');

export class ClaimedJobs implements JobGroup {
  isQuiet = false;
  readonly stopsOnError = false;
  readonly expectsMore = true;
  readonly opaque = true;
  turn = 0;
  /** How many running jobs were cut short by a forced stop. */
  killed = 0;
  /** Hears how long each try took. */
  onDuration: (duration: number) => void = () => undefined;
  /** How many jobs wait for a retry, and who hears when that changes. */
  awaitingRetry = 0;
  onDelayed: () => void = () => undefined;
  readonly #dispatcher: Dispatcher;
  readonly #usual: JobSettings;
  readonly #shell: ShellFactory | undefined;
  readonly #held = new Set<PoolJob<ClaimState>>();
  #order = 0;
  #updates = 0;

  constructor(dispatcher: Dispatcher, usual: JobSettings, shell: ShellFactory | undefined) {
    this.#dispatcher = dispatcher;
    this.#usual = usual;
    this.#shell = shell;
  }

  /** Resolves with the job's return value, or with HANDED_BACK once it waits in the queue again. */
  async run(job: Job): Promise<unknown> {
    if (isWithdrawn(job)) return dropped(job, { status: 'skipped' });
    const order = orderOf(job, this.#usual, this.#shell !== undefined);
    const receipt: ClaimState = { job, takenAt: now(), end: () => undefined };
    const own = new PoolJob(++this.#order, this, order.settings, order.data, receipt);
    Object.assign(own, { id: order.id ?? own.id, attempts: order.attempts });
    this.#held.add(own);
    this.#dispatcher.submit(own);
    const [outcome, value = ''] = await new Promise<[Outcome, Payload?]>((resolve) => (receipt.end = resolve));
    await receipt.lastUpdate;
    if (outcome.error instanceof Withdrawn) return dropped(job, { status: 'skipped' });
    if (outcome.error instanceof Cancelled)
      return dropped(job, { ...envelopeFor(outcome, own.attempts, ''), aborted: true });
    if (!this.#goesOn(own, outcome)) return resultOf(job, outcome, own.attempts, value, this.#shell !== undefined);
    const cutShort = outcome.error instanceof Requeued && outcome.pid !== undefined;
    const attempts = own.attempts - Number(cutShort);
    if (isEnvelope(job.data) && attempts > order.attempts) await job.updateData({ ...job.data, attempts });
    await job.moveToWait(job.token);
    return REQUEUED;
  }

  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    const own = job as PoolJob<ClaimState>;
    this.#held.delete(own);
    if (job.forcedError instanceof Withdrawn) outcome = job.extras?.lastAttempt ?? outcome;
    const output = this.#shell?.takeOutput(job.id);
    if (output && outcome.error && !(outcome.error instanceof Requeued)) Object.assign(outcome.error, { output });
    if (outcome.duration !== undefined) this.onDuration(outcome.duration);
    own.groupState.end([outcome, value]);
  }

  delayed(change: number): void {
    this.awaitingRetry += change;
    this.onDelayed();
  }

  progress(job: PoolJob, value: Payload, pid: number, slot: number): void {
    const { groupState } = job as PoolJob<ClaimState>;
    const update = async (): Promise<void> => {
      const progress = progressOf(groupState.job, value, pid, slot);
      if (progress !== undefined) await groupState.job.updateProgress(progress as object);
    };
    if (this.#updates >= MOST_UPDATES) return;
    this.#updates++;
    groupState.lastUpdate = update()
      .catch(() => undefined)
      .finally(() => this.#updates--);
  }

  /** Starts no more jobs, and hands back those that have not started. */
  fail(): void {
    this.isQuiet = true;
    this.#dispatcher.quiet(this);
  }

  /** Hands back the running jobs too. */
  abort(): void {
    this.fail();
    this.killed ||= this.#dispatcher.activity().length;
    this.#dispatcher.abortAll(({ id }) => new Requeued(`Job ${id} was aborted because its node was stopped by force.`));
  }

  /** Aborts jobs that are no longer this node's. */
  lose(ids: string[]): void {
    for (const job of this.#find(ids)) {
      this.#dispatcher.abort(job, new Requeued(`Job ${job.id} was aborted because its node has lost the lock on it.`));
    }
  }

  obey({ aborted, withdrawn }: CancelMessage): void {
    for (const job of this.#find(aborted)) {
      this.#dispatcher.abort(job, new Cancelled(`Job ${job.id} was aborted by its submitter.`));
    }
    for (const job of this.#find(withdrawn)) {
      Object.assign(job.settings, { retries: 0 });
      if (job.state !== 'leased') this.#dispatcher.abort(job, new Withdrawn());
    }
  }

  /** If a job has waited here since before `time`, hands back those that wait, as far as more than `keep` are held. */
  releaseSurplus(time: number, keep: number): boolean {
    const waiting = [...this.#held].filter(({ state, extras }) => state === 'waiting' && !extras?.lastAttempt);
    const surplus = waiting.slice(Math.max(0, keep - (this.#held.size - this.awaitingRetry - waiting.length)));
    if (!surplus.some(({ groupState }) => groupState.takenAt < time)) return false;
    for (const job of surplus.reverse()) this.#dispatcher.abort(job, new Requeued());
    return true;
  }

  #find(ids: string[]): PoolJob<ClaimState>[] {
    const named = new Set(ids);
    return [...this.#held].filter(({ groupState: { job } }) => named.has(job.id ?? ''));
  }

  /** Whether the job has tries ahead of it, which another node must make. */
  #goesOn(job: PoolJob, { status, error }: Outcome): boolean {
    if (status === 'done') return false;
    if (job.forcedError) return job.forcedError instanceof Requeued;
    return status === 'skipped' || canRetry(job, error);
  }
}
