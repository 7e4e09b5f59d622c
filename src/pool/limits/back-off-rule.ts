// Runs in the boss: `job.backOff()`. It pauses the jobs of one `backOffPer` value, lets them start again one by one, and
// fails them once the outage has lasted too long.
import { optionName } from '../../core/option-names.js';
import type { JobError } from '../../core/result.js';
import { backoffDelay } from '../../util/backoff.js';
import { formatDuration, now, Timer } from '../../util/clock.js';
import { excerpt } from '../../util/text.js';
import type { JobGroup, PoolJob } from '../queue/job.js';
import { MAX_RETRY_DELAY } from '../queue/retry-policy.js';
import { PER, valueFor } from './job-values.js';
import { comesFirst, Line, type Waiter } from './line.js';
import type { AdmissionSettings } from './options.js';
import { type Need, ONE, type OnRoom, type Release, type Rule } from './rule.js';

const FIRST_PAUSE = 1000;

/** A job that has not backed off goes first, since one that has may itself be the cause. */
const probesFirst = (a: Waiter, b: Waiter): boolean =>
  a.backOffs === b.backOffs ? comesFirst(a, b) : a.backOffs < b.backOffs;

/**
 * After a success, a job lets only some later ones pass, twice as many for each of its back-offs. Its own growing wait
 * is not enough: of many such jobs, one would always be first.
 */
function oldestFirst(a: Waiter, b: Waiter): boolean {
  const [placeOfA, placeOfB] = [a.order + 2 ** a.backOffs, b.order + 2 ** b.backOffs];
  return a.priority === b.priority && placeOfA !== placeOfB ? placeOfA < placeOfB : comesFirst(a, b);
}

/** Its capacity is 0 during a pause, 1 after it, and grows with each success. */
class Outage extends Line {
  pausedUntil = 0;
  /** The pauses since the last success that no job has given a length. */
  doublings = 0;
  /** The attempts that have started since the last pause began. Only they tell anything new. */
  readonly probes = new Set<PoolJob>();
  /** The groups whose jobs have backed off or waited. */
  readonly groups = new Set<JobGroup>();
  lastError: JobError | undefined;
  /** Whether a job has backed off since the last success. */
  isDown = false;
  readonly pauseTimer: Timer;
  readonly timeoutTimer: Timer;

  constructor(value: string, onPauseEnd: () => void, onTimeout: () => void) {
    super(value, 0);
    this.pauseTimer = new Timer(onPauseEnd);
    this.timeoutTimer = new Timer(onTimeout);
  }

  override join(waiter: Waiter): void {
    this.groups.add(waiter.job.group);
    super.join(waiter);
  }
}

export interface BackOffHost {
  onRoom: OnRoom;
  /** How many jobs the pool runs at once. */
  width(): number;
  /** The order of the newest job. */
  lastOrder(): number;
}

export class BackOffRule implements Rule {
  readonly isShared: boolean;
  readonly appliesBackpressure: boolean;
  readonly #outages = new Map<string, Outage>();
  /** The values whose time is over, for the jobs of a group up to an order. */
  readonly #timedOut = new WeakMap<JobGroup, Map<string, { lastOrder: number; cause: JobError | undefined }>>();

  constructor(
    private readonly settings: AdmissionSettings,
    private readonly host: BackOffHost,
  ) {
    this.isShared = this.appliesBackpressure = settings.backOffPer === undefined;
  }

  get isActive(): boolean {
    return this.#outages.size > 0;
  }

  needOf({ id }: PoolJob, data: () => unknown): Need {
    const { backOffPer } = this.settings;
    return backOffPer
      ? { cost: 1, value: String(valueFor(id, optionName('backOffPer'), PER, () => backOffPer(data()))) }
      : ONE;
  }

  lineFor({ value }: Need): Line | undefined {
    return this.#outages.get(value);
  }

  take(job: PoolJob, { value }: Need): Release | undefined {
    const outage = this.#outages.get(value);
    if (!outage) return undefined;
    outage.probes.add(job);
    outage.use(1);
    return (outcome) => {
      if (!outage.probes.delete(job)) return;
      outage.free(1);
      if (outcome?.status === 'done') this.#onSuccess(outage);
      this.host.onRoom(this, outage);
    };
  }

  /** An attempt has called `job.backOff(delay)` and failed. It has not been released yet. 0 leaves the delay to us. */
  onBackOff(job: PoolJob, { value }: Need, delay: number, error: JobError): void {
    const known = this.#outages.get(value);
    const outage = known ?? this.#begin(value);
    const isNews = !known || outage.probes.has(job);
    outage.lastError = error;
    outage.groups.add(job.group);
    if (!isNews && delay === 0) return;
    if (isNews) for (const probe of outage.probes) if (outage.probes.delete(probe)) outage.free(1);
    if (!outage.isDown) outage.timeoutTimer.start(this.settings.backOffTimeout);
    outage.isDown = true;
    outage.orderBy(probesFirst);
    outage.capacity = 0;
    const pause = delay || this.pauseAfter(++outage.doublings);
    outage.pausedUntil = Math.max(outage.pausedUntil, now() + pause);
    outage.pauseTimer.start(outage.pausedUntil - now());
  }

  /** Whether a job with this need has backed off since the last success. */
  isDown({ value }: Need): boolean {
    return this.#outages.get(value)?.isDown ?? false;
  }

  /** It doubles with each back-off. With a `first` of 0, it starts at a second. */
  pauseAfter(backOffs: number, first = 0): number {
    return backoffDelay(backOffs, first || FIRST_PAUSE, this.settings.maxRetryDelay ?? MAX_RETRY_DELAY);
  }

  /** The error of a job that must fail because its outage has lasted too long. */
  timeoutErrorFor(job: PoolJob, { value }: Need): JobError | undefined {
    const timedOut = this.#timedOut.get(job.group)?.get(value);
    if (!timedOut || job.order > timedOut.lastOrder) return undefined;
    return this.timeoutError(job, job.extras?.lastAttempt?.error ?? timedOut.cause);
  }

  timeoutError({ id, attempts }: PoolJob, cause: JobError | undefined): JobError {
    const subject =
      attempts > 0 ? `Job ${id} has been backing off` : `Job ${id} never started, since others have been backing off`;
    const limit = `for the ${optionName('backOffTimeout')} of ${formatDuration(this.settings.backOffTimeout)}`;
    const last = excerpt(String(cause?.message), 300);
    const error = new Error(`${subject} ${limit}. Run it again once the service is back. The last error was: ${last}`, {
      cause,
    });
    return Object.assign(error, { code: 'ERR_BACK_OFF_TIMEOUT' });
  }

  review(line: Line): void {
    if (line.isIdle && !(line as Outage).isDown) this.#end(line as Outage);
  }

  describe(): string {
    let [first, left] = ['', Infinity];
    for (const { value, pausedUntil, length } of this.#outages.values())
      if (length > 0 && pausedUntil - now() < left) [first, left] = [value, pausedUntil - now()];
    const which = this.isShared ? '' : ` (${excerpt(first, 60)}${this.#outages.size > 1 ? ' and others' : ''})`;
    if (left <= 0) return `starting slowly after a back-off${which}`;
    return `backing off${left < Infinity ? ` for ${formatDuration(Math.ceil(left / 1000) * 1000)}` : ''}${which}`;
  }

  #begin(value: string): Outage {
    const outage: Outage = new Outage(
      value,
      () => this.#onPauseEnd(outage),
      () => this.#onTimeout(outage),
    );
    this.#outages.set(value, outage);
    return outage;
  }

  #onPauseEnd(outage: Outage): void {
    // A timer may fire a little early.
    if (now() < outage.pausedUntil) return void outage.pauseTimer.start(outage.pausedUntil - now());
    outage.capacity = 1;
    this.host.onRoom(this, outage);
  }

  #onSuccess(outage: Outage): void {
    if (outage.capacity === 0) return;
    outage.timeoutTimer.stop();
    [outage.isDown, outage.doublings] = [false, 0];
    outage.orderBy(oldestFirst);
    if (++outage.capacity >= this.host.width()) this.#end(outage);
  }

  #onTimeout(outage: Outage): void {
    for (const group of outage.groups) {
      const values = this.#timedOut.get(group) ?? new Map<string, { lastOrder: number; cause: JobError | undefined }>();
      values.set(outage.value, { lastOrder: group.isRun ? Infinity : this.host.lastOrder(), cause: outage.lastError });
      this.#timedOut.set(group, values);
    }
    this.#end(outage);
    this.host.onRoom(this, outage);
  }

  /** Its waiting jobs go back to the backlog. */
  #end(outage: Outage): void {
    outage.pauseTimer.stop();
    outage.timeoutTimer.stop();
    outage.capacity = Infinity;
    if (this.#outages.get(outage.value) === outage) this.#outages.delete(outage.value);
  }
}
