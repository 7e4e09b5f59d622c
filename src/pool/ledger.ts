// Decides what becomes of a job whose try has ended or which has come back unstarted. Every job settles here.
import { Timer } from '../clock.js';
import { SerializationError } from '../errors.js';
import type { Logger } from '../log/logger.js';
import type { Outcome } from '../result.js';
import type { Payload } from '../wire/codec.js';
import type { Backlog } from './backlog.js';
import type { Lane, PoolJob } from './job.js';
import { Times } from './stats.js';

const LONGEST_RETRY_DELAY = 60_000;
const SKIPPED: Outcome = { status: 'skipped' };

export function retryDelayAfter(attempts: number, firstDelay: number): number {
  return Math.min(firstDelay * 2 ** Math.min(attempts - 1, 30), LONGEST_RETRY_DELAY);
}

export class Ledger {
  /** Jobs that have been entered and have not settled. */
  open = 0;
  readonly counts = { done: 0, failed: 0, skipped: 0, retried: 0 };
  readonly waitTimes = new Times();
  readonly runTimes = new Times();
  readonly #backlog: Backlog;
  readonly #retryDelay: number;
  readonly #logger: Logger | undefined;
  readonly #changed: () => void;
  readonly #delayed = new Map<PoolJob, Timer>();
  /** Jobs on their way to the backlog, which takes many at a time for much less than one by one. */
  #entered: PoolJob[] = [];
  /** Jobs that were lost before they were entered. They settle on the next tick, not inside the call that added them. */
  #stillborn: PoolJob[] = [];
  readonly #epoch = Date.now();

  constructor(backlog: Backlog, retryDelay: number, logger: Logger | undefined, changed: () => void) {
    this.#backlog = backlog;
    this.#retryDelay = retryDelay;
    this.#logger = logger;
    this.#changed = changed;
  }

  enter(job: PoolJob): void {
    this.open++;
    job.queuedAt = Date.now() - this.#epoch;
    // Under `stopOnError` a bad job waits its turn, so that it does not stop the jobs before it.
    if (job.lane.stopped || (job.extras?.verdict && !job.lane.stopsOnError)) this.#stillborn.push(job);
    else this.#entered.push(job);
  }

  /** Brings the backlog up to date with the jobs that were entered. */
  file(): void {
    if (this.#entered.length === 0) return;
    this.#backlog.add(this.#entered);
    this.#entered = [];
  }

  settleStillborn(): void {
    if (this.#stillborn.length === 0) return;
    const jobs = this.#stillborn;
    this.#stillborn = [];
    for (const job of jobs) this.returned(job);
  }

  tried(job: PoolJob, outcome: Outcome, value?: Payload): void {
    if (++job.attempts === 1) this.waitTimes.record((outcome.startedAt ?? 0) - this.#epoch - job.queuedAt);
    this.runTimes.record(outcome.duration ?? 0);
    if (outcome.status !== 'failed') return this.settle(job, outcome, value);

    const { error, pid, slot } = outcome;
    const final =
      job.attempts > job.settings.retries || job.verdict || job.lane.stopped || error instanceof SerializationError;
    const fields = { job: job.id, worker: pid, slot, attempt: job.attempts, reason: error.message };
    this.#logger?.[final ? 'warn' : 'info'](fields, final ? 'job failed' : 'job will be retried');
    if (final) this.settle(job, outcome);
    else this.#delay(job, outcome);
  }

  /** For a job that is in nobody's hands, and has not started since its last try, if any. */
  returned(job: PoolJob): void {
    const { verdict: error, lane, extras } = job;
    if (lane.stopped) this.settle(job, extras?.lastTry ?? SKIPPED);
    else if (error) this.settle(job, { status: 'failed', error });
    else this.#backlog.putBack(job);
  }

  /** Settles a condemned job that no worker holds. */
  cancel(job: PoolJob): void {
    this.file();
    if (job.state === 'waiting') this.#backlog.remove(job);
    else if (!this.#undelay(job)) return;
    this.returned(job);
  }

  withdraw(lane: Lane): void {
    this.file();
    const delayed = [...this.#delayed.keys()].filter((job) => job.lane === lane && this.#undelay(job));
    for (const job of delayed.concat(this.#backlog.withdraw(lane))) this.returned(job);
  }

  #delay(job: PoolJob, outcome: Outcome): void {
    this.counts.retried++;
    job.state = 'delayed';
    (job.extras ??= {}).lastTry = outcome;
    job.lane.delayed?.(1);
    const timer = new Timer(() => {
      this.#undelay(job);
      this.returned(job);
      this.#changed();
    });
    this.#delayed.set(job, timer.start(retryDelayAfter(job.attempts, job.settings.retryDelay ?? this.#retryDelay)));
  }

  #undelay(job: PoolJob): boolean {
    this.#delayed.get(job)?.stop();
    if (!this.#delayed.delete(job)) return false;
    job.state = 'outside';
    job.lane.delayed?.(-1);
    return true;
  }

  /** For a job that gets no further try here. */
  settle(job: PoolJob, outcome: Outcome, value?: Payload): void {
    job.state = 'settled';
    this.open--;
    this.counts[outcome.status]++;
    if (job.settings.key !== undefined) this.#backlog.release(job);
    job.lane.settle(job, outcome, value);
    // A queue or a lease may refer to the job for a while yet.
    job.data = '';
  }
}
