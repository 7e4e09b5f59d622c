// Runs in a consumer: how many jobs it fetches, and which it gives back. It holds enough to keep its workers busy, and
// leaves the jobs that its limits or a back-off would hold up to other nodes.
import type { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { now } from '../../util/clock.js';
import type { Claim, ClaimedJobs } from './claimed-jobs.js';

/** Beyond one job per worker, a consumer prefetches this many milliseconds of work, up to this many jobs. */
const PREFETCH = { time: 20, jobs: 128 };
/** Up to this many jobs do not count against the prefetch limit, since later jobs may pass them. */
const MAX_PASSED = 1000;
/** Milliseconds after which prefetched jobs that have not started are requeued. */
export const PREFETCH_TTL = 500;
/**
 * Jobs that have been held back for `after` milliseconds go to an idle node. That is longer than a heartbeat, so this
 * node is no longer listed as idle itself. It then fetches nothing for `pause`, in which an idle node polls the queue.
 */
const HAND_OVER = { after: 2500, pause: 1500 };

const hasBackedOff = ({ extras }: Claim): boolean => extras?.backOffs !== undefined;
const claimedBefore = (jobs: Claim[], time: number): boolean => jobs.some((job) => job.groupState.claimedAt < time);

export class Prefetch {
  /** Whether the last fetch has found no job. */
  isQueueEmpty = false;
  /** Estimated milliseconds per job. It starts high, so that prefetching waits until jobs have proved to be fast. */
  #jobDuration = PREFETCH.time * 100;
  #heldBackSince = Infinity;
  #pausedUntil = 0;
  /** The count of done jobs at the last hand-over. Until it rises, this node asks for none of them back. */
  #doneAtHandOver = -1;

  /** `hasIdleNode` asks whether another node could start a job now. */
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly jobs: ClaimedJobs,
    private readonly hasIdleNode: () => Promise<boolean>,
  ) {}

  /** The most jobs that it should hold. */
  get limit(): number {
    const { jobs } = this;
    const { concurrency } = this.dispatcher;
    if (this.isPaused) return 1;
    const quick = Math.min(PREFETCH.jobs, Math.floor((concurrency * PREFETCH.time) / this.#jobDuration));
    const most = Math.min(jobs.awaitingRetry + jobs.passable, MAX_PASSED) + concurrency + quick;
    const held = this.#heldBack();
    return held.length === 0 ? most : Math.min(most, jobs.size - held.length + (held.some(hasBackedOff) ? 2 : 1));
  }

  get isPaused(): boolean {
    return this.#pausedUntil > 0 && now() < this.#pausedUntil;
  }

  /** Whether it would start a job that another node gives back. */
  get isIdle(): boolean {
    const { backlog, concurrency, tracker } = this.dispatcher;
    const hasRoom = this.jobs.size < concurrency && !backlog.hasJobsInLine;
    return this.isQueueEmpty && hasRoom && tracker.counts.done > this.#doneAtHandOver;
  }

  onDuration(duration: number): void {
    const estimate = this.#jobDuration;
    this.#jobDuration = Math.max(0.01, duration > estimate ? duration : estimate + (duration - estimate) / 4);
  }

  /** Requeues the jobs that it should not hold. To be called a few times per `PREFETCH_TTL`. */
  review(): void {
    const { backlog, concurrency } = this.dispatcher;
    const held = this.#heldBack();
    const surplus = held.length > 0 ? this.#surplusOf(held) : this.#unneeded();
    if (claimedBefore(surplus, now() - PREFETCH_TTL)) {
      this.jobs.requeue(surplus);
      this.#jobDuration = Math.max(this.#jobDuration, PREFETCH.time * concurrency * 10);
    }
    this.#heldBackSince = backlog.hasJobsInLine ? Math.min(this.#heldBackSince, now()) : Infinity;
    if (this.#heldBackSince < now() - HAND_OVER.after) void this.#handOver();
  }

  /** The jobs that wait although a worker is free, for something that later jobs would wait for too. */
  #heldBack(): Claim[] {
    const { backlog, concurrency } = this.dispatcher;
    if (!backlog.hasJobsInLine) return [];
    const waiting = this.jobs.waiting();
    const running = this.jobs.size - this.jobs.awaitingRetry - waiting.length;
    // Those that have been passed are the older ones.
    return running < concurrency ? waiting.slice(this.jobs.passable) : [];
  }

  /**
   * One job stays, to start as soon as it may. So does one that has backed off, or its `backOffTimeout` would never end.
   * It must not be the only one, since it may itself be the cause.
   */
  #surplusOf(held: Claim[]): Claim[] {
    const kept = [held.find(hasBackedOff), held.find((job) => !hasBackedOff(job))];
    return held.filter((job) => !kept.includes(job));
  }

  /** The prefetched jobs beyond one for each worker. */
  #unneeded(): Claim[] {
    const { jobs } = this;
    const unstarted = jobs.waiting().filter(({ extras }) => !extras?.lastAttempt);
    const others = jobs.size - jobs.awaitingRetry - unstarted.length;
    return unstarted.slice(Math.max(0, this.dispatcher.concurrency + jobs.passable - others));
  }

  /** Limits count for each node apart, so an idle node can run what must wait here. */
  async #handOver(): Promise<void> {
    const { jobs } = this;
    this.#heldBackSince = now();
    if (!claimedBefore(jobs.waiting(), now() - HAND_OVER.after) || !(await this.hasIdleNode())) return;
    this.#pausedUntil = now() + HAND_OVER.pause;
    this.#doneAtHandOver = this.dispatcher.tracker.counts.done;
    jobs.requeue(jobs.waiting().slice(Math.floor(jobs.passable / 2)));
  }
}
