import { sizeOf } from '../../wire/codec.js';
import type { Lease, LeasedJob } from '../../wire/messages.js';
import type { PoolJob } from '../queue/job.js';

interface HeldLease {
  seq: number;
  deadline: number;
  jobs: PoolJob[];
  /** How many of its jobs have been answered. */
  acked: number;
  bytes: number;
}

/**
 * The boss's books on what one worker holds. The worker answers in order, so the first unanswered job, the head, is
 * the only one that can be running.
 */
export class Leases {
  /** Jobs that are held. */
  count = 0;
  head: PoolJob | undefined;
  /** The ticket of the head, or 0. */
  headSeq = 0;
  #held: HeldLease[] = [];
  #nextSeq = 1;

  get length(): number {
    return this.#held.length;
  }

  get bytes(): number {
    return this.#held.reduce((sum, lease) => sum + lease.bytes, 0);
  }

  get jobs(): PoolJob[] {
    return this.#held.flatMap(({ jobs, acked }) => jobs.slice(acked));
  }

  /** The earliest deadline of a job behind the head. */
  get nextExpiry(): number {
    if (this.count < 2) return Infinity;
    const [first, second] = this.#held;
    return first.jobs.length - first.acked > 1 ? first.deadline : second.deadline;
  }

  /** Books a lease, and returns the message that grants it. */
  grant(jobs: PoolJob[], deadline: number): Lease {
    const seq = this.#nextSeq;
    const exempt = this.count === 0;
    let bytes = 0;
    const leased: LeasedJob[] = [];
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      job.state = 'leased';
      bytes += sizeOf(job.data);
      leased.push({ id: job.id, attempt: job.attempts + 1, handler: job.settings.handler, data: job.data });
    }
    this.#held.push({ seq, deadline, jobs, acked: 0, bytes });
    this.#nextSeq += jobs.length;
    this.count += jobs.length;
    this.#findHead();
    return { type: 'lease', seq, deadline, exempt, jobs: leased };
  }

  /** Strikes off so many jobs from the head on, and returns them. */
  ack(count: number): PoolJob[] {
    const lease = this.#held[0];
    const jobs = lease.jobs.slice(lease.acked, lease.acked + count);
    this.count -= jobs.length;
    lease.acked += jobs.length;
    if (lease.acked === lease.jobs.length) this.#held.shift();
    this.#findHead();
    return jobs.length < count ? jobs.concat(this.ack(count - jobs.length)) : jobs;
  }

  /** Strikes off what is left of one lease. Nothing is, if its jobs have been taken back and perhaps leased again. */
  drop(seq: number): PoolJob[] {
    const lease = this.#held.find((each) => each.seq === seq);
    return lease ? this.#cut(lease, lease.acked) : [];
  }

  /** Strikes off the jobs that cannot start any more, given that all the worker wrote up to `time` has been read. */
  revoke(time: number): PoolJob[] {
    const first = this.#held.at(0);
    const expired = this.#held.filter((lease) => lease.deadline < time);
    return expired.flatMap((lease) => this.#cut(lease, lease.acked + (lease === first ? 1 : 0)));
  }

  clear(): PoolJob[] {
    return [...this.#held].flatMap((lease) => this.#cut(lease, lease.acked));
  }

  #cut(lease: HeldLease, from: number): PoolJob[] {
    const jobs = lease.jobs.splice(from);
    this.count -= jobs.length;
    if (from === lease.acked) this.#held = this.#held.filter((other) => other !== lease);
    this.#findHead();
    return jobs;
  }

  #findHead(): void {
    const lease = this.count > 0 ? this.#held[0] : undefined;
    this.head = lease?.jobs[lease.acked];
    this.headSeq = lease ? lease.seq + lease.acked : 0;
  }
}

/** Milliseconds of work in a lease. Two must fit in a lease's term, with room to spare. */
const TARGET = 7;
/** Milliseconds that passing a job on takes, however small it is. */
const OVERHEAD = 0.035;
/** A lease takes no further job once it holds this many bytes. From 128 KiB on, V8 maps fresh pages for each string. */
export const LEASE_BYTES = 64 * 1024;
/** A worker that holds this many bytes gets no second lease. */
export const WORKER_BYTES = 2 * 1024 * 1024;

/** Sizes leases from how long recent jobs took. */
export class LeaseSize {
  /** Starts at a whole lease, so that jobs go one at a time until they have shown to be quick. */
  mean = TARGET;

  /** `duration` is the mean of so many jobs. Each moves the estimate a quarter of the way. */
  observe(duration: number, jobs: number): void {
    // One very long job must not keep the leases of quick ones small for long.
    this.mean += (Math.min(duration, 250 * TARGET) - this.mean) * (1 - 0.75 ** jobs);
  }

  /** The size while there is plenty to do. */
  get full(): number {
    return Math.max(1, Math.floor(TARGET / (this.mean + OVERHEAD)));
  }

  /** Whether jobs are quick enough for a second lease to wait behind the first. */
  get quick(): boolean {
    return this.mean < TARGET;
  }

  /** Leases shrink as the backlog runs out, so that all workers end together. */
  next(waiting: number, workers: number): number {
    return Math.min(this.full, Math.max(1, Math.ceil(waiting / (2 * workers))));
  }
}
