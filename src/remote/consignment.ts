// Runs in a node: the jobs that it has taken from the queue, as one lane of its local pool.
import type { Job } from 'bullmq';
import { now } from '../clock.js';
import { AbortError, SerializationError } from '../errors.js';
import type { Dispatcher } from '../pool/dispatcher.js';
import { type JobSettings, type Lane, PoolJob } from '../pool/job.js';
import type { Outcome } from '../result.js';
import type { ShellKind } from '../shell/shell-kind.js';
import type { Payload } from '../wire/codec.js';
import { isEnvelope, type Notice, type OutcomeEnvelope } from './envelope.js';
import { envelopeFor, isWithdrawn, orderOf, progressOf, resultOf } from './orders.js';

/** Progress beyond this many unconfirmed updates is dropped, so that a slow Redis cannot fill the memory. */
const MOST_UPDATES = 10_000;

/** The verdict of a job that another node is to run. */
class HandBack extends AbortError {}

/** The verdicts of a job that its submitter has aborted, and of one that it wants no further try of. */
class Unwanted extends AbortError {}
class Withdrawn extends AbortError {}

/** Its submitter may have given up waiting, and would leave it in Redis. */
function dropped(job: Job, returned: OutcomeEnvelope): OutcomeEnvelope {
  job.opts.removeOnComplete = true;
  return returned;
}

interface Receipt {
  job: Job;
  takenAt: number;
  lastUpdate?: Promise<unknown>;
  end(ending: [Outcome, Payload?]): void;
}

export const HANDED_BACK = Symbol('handed back');

export class Consignment implements Lane {
  stopped = false;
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
  readonly #shell: ShellKind | undefined;
  readonly #held = new Set<PoolJob<Receipt>>();
  #order = 0;
  #updates = 0;

  constructor(dispatcher: Dispatcher, usual: JobSettings, shell: ShellKind | undefined) {
    this.#dispatcher = dispatcher;
    this.#usual = usual;
    this.#shell = shell;
  }

  /** Resolves with the job's return value, or with HANDED_BACK once it waits in the queue again. */
  async run(job: Job): Promise<unknown> {
    if (isWithdrawn(job)) return dropped(job, { status: 'skipped' });
    const order = orderOf(job, this.#usual, this.#shell !== undefined);
    const receipt: Receipt = { job, takenAt: now(), end: () => undefined };
    const own = new PoolJob(++this.#order, this, order.settings, order.data, receipt);
    Object.assign(own, { id: order.id ?? own.id, attempts: order.attempts });
    this.#held.add(own);
    this.#dispatcher.submit(own);
    const [outcome, value = ''] = await new Promise<[Outcome, Payload?]>((resolve) => (receipt.end = resolve));
    await receipt.lastUpdate;
    if (outcome.error instanceof Withdrawn) return dropped(job, { status: 'skipped' });
    if (outcome.error instanceof Unwanted)
      return dropped(job, { ...envelopeFor(outcome, own.attempts, ''), aborted: true });
    if (!this.#goesOn(own, outcome)) return resultOf(job, outcome, own.attempts, value, this.#shell !== undefined);
    const cutShort = outcome.error instanceof HandBack && outcome.pid !== undefined;
    const attempts = own.attempts - Number(cutShort);
    if (isEnvelope(job.data) && attempts > order.attempts) await job.updateData({ ...job.data, attempts });
    await job.moveToWait(job.token);
    return HANDED_BACK;
  }

  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    const own = job as PoolJob<Receipt>;
    this.#held.delete(own);
    if (job.verdict instanceof Withdrawn) outcome = job.extras?.lastTry ?? outcome;
    const output = this.#shell?.takeOutput(job.id);
    if (output && outcome.error && !(outcome.error instanceof HandBack)) Object.assign(outcome.error, { output });
    if (outcome.duration !== undefined) this.onDuration(outcome.duration);
    own.receipt.end([outcome, value]);
  }

  delayed(change: number): void {
    this.awaitingRetry += change;
    this.onDelayed();
  }

  progress(job: PoolJob, value: Payload, pid: number, slot: number): void {
    const { receipt } = job as PoolJob<Receipt>;
    const update = async (): Promise<void> => {
      const progress = progressOf(receipt.job, value, pid, slot);
      if (progress !== undefined) await receipt.job.updateProgress(progress as object);
    };
    if (this.#updates >= MOST_UPDATES) return;
    this.#updates++;
    receipt.lastUpdate = update()
      .catch(() => undefined)
      .finally(() => this.#updates--);
  }

  /** Starts no more jobs, and hands back those that have not started. */
  fail(): void {
    this.stopped = true;
    this.#dispatcher.withdraw(this);
  }

  /** Hands back the running jobs too. */
  force(): void {
    this.fail();
    this.killed ||= this.#dispatcher.activity().length;
    this.#dispatcher.abortAll(({ id }) => new HandBack(`Job ${id} was aborted because its node was stopped by force.`));
  }

  /** Aborts jobs that are no longer this node's. */
  lose(ids: string[]): void {
    for (const job of this.#find(ids)) {
      this.#dispatcher.abort(job, new HandBack(`Job ${job.id} was aborted because its node has lost the lock on it.`));
    }
  }

  obey({ aborted, withdrawn }: Notice): void {
    for (const job of this.#find(aborted)) {
      this.#dispatcher.abort(job, new Unwanted(`Job ${job.id} was aborted by its submitter.`));
    }
    for (const job of this.#find(withdrawn)) {
      Object.assign(job.settings, { retries: 0 });
      if (job.state !== 'leased') this.#dispatcher.abort(job, new Withdrawn());
    }
  }

  /** If a job has waited here since before `time`, hands back those that wait, as far as more than `keep` are held. */
  shed(time: number, keep: number): boolean {
    const waiting = [...this.#held].filter(({ state, extras }) => state === 'waiting' && !extras?.lastTry);
    const surplus = waiting.slice(Math.max(0, keep - (this.#held.size - this.awaitingRetry - waiting.length)));
    if (!surplus.some(({ receipt }) => receipt.takenAt < time)) return false;
    for (const job of surplus.reverse()) this.#dispatcher.abort(job, new HandBack());
    return true;
  }

  #find(ids: string[]): PoolJob<Receipt>[] {
    const named = new Set(ids);
    return [...this.#held].filter(({ receipt: { job } }) => named.has(job.id ?? ''));
  }

  /** Whether the job has tries ahead of it, which another node must make. */
  #goesOn(job: PoolJob, { status, error }: Outcome): boolean {
    if (status === 'done') return false;
    if (job.verdict) return job.verdict instanceof HandBack;
    return status === 'skipped' || (job.attempts <= job.settings.retries && !(error instanceof SerializationError));
  }
}
