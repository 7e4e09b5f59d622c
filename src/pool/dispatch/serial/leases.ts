// Runs in the boss: tracks and sizes leases, the batches of jobs that are sent to a worker.
import { type Payload, sizeOf } from '../../../codec/codec.js';
import type { Lease, LeasedJob } from '../../../wire/messages.js';
import type { PoolJob } from '../../queue/job.js';

/** A class, since V8 may take the objects of a literal for long-lived, and then makes them all in the old generation. */
class NextAttempt implements LeasedJob {
  readonly id: number;
  readonly attempt: number;
  readonly handler: string;
  readonly data: Payload;
  readonly stream: boolean;
  readonly trace: LeasedJob['trace'];
  readonly extra: LeasedJob['extra'];

  constructor({ id, attempts, settings, payload, extras }: PoolJob) {
    this.id = id;
    this.attempt = attempts + 1;
    this.handler = settings.handler;
    this.data = payload;
    this.stream = settings.onYield !== undefined;
    this.trace = settings.trace;
    this.extra = settings.needs && {
      writes: extras?.files?.temporaryPaths,
      hasAfter: extras?.dataWithAfter !== undefined,
    };
  }
}

/** Marks a job as leased, and returns what the worker is sent for it. */
export function toLeasedJob(job: PoolJob): LeasedJob {
  job.state = 'leased';
  return new NextAttempt(job);
}

interface HeldLease {
  seq: number;
  deadline: number;
  jobs: PoolJob[];
  /** How many of its jobs have a result. */
  acked: number;
  bytes: number;
}

/**
 * The jobs leased to one worker. Results arrive in order, so only the first job without a result, the head, can be
 * running.
 */
export class Leases {
  /** Jobs that are held. */
  count = 0;
  head: PoolJob | undefined;
  /** The sequence number of the head, or 0. */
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

  /** Records a lease, and returns the message that grants it. */
  grant(jobs: PoolJob[], deadline: number): Lease {
    const seq = this.#nextSeq;
    const exempt = this.count === 0;
    let bytes = 0;
    const leased: LeasedJob[] = [];
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      bytes += sizeOf(job.payload);
      leased.push(toLeasedJob(job));
    }
    this.#held.push({ seq, deadline, jobs, acked: 0, bytes });
    this.#nextSeq += jobs.length;
    this.count += jobs.length;
    this.#findHead();
    return { type: 'lease', seq, deadline, exempt, jobs: leased };
  }

  /** Removes and returns the first `count` jobs, whose results have arrived. */
  ack(count: number): PoolJob[] {
    const lease = this.#held[0];
    const jobs = lease.jobs.slice(lease.acked, lease.acked + count);
    this.count -= jobs.length;
    lease.acked += jobs.length;
    if (lease.acked === lease.jobs.length) this.#held.shift();
    this.#findHead();
    return jobs.length < count ? jobs.concat(this.ack(count - jobs.length)) : jobs;
  }

  /** Removes and returns the rest of one lease, which is empty if its jobs were already revoked. */
  drop(seq: number): PoolJob[] {
    const lease = this.#held.find((each) => each.seq === seq);
    return lease ? this.#removeFrom(lease, lease.acked) : [];
  }

  /** Removes and returns the expired jobs. All that the worker wrote up to `time` must have been read. */
  revoke(time: number): PoolJob[] {
    const first = this.#held.at(0);
    const expired = this.#held.filter((lease) => lease.deadline < time);
    return expired.flatMap((lease) => this.#removeFrom(lease, lease.acked + (lease === first ? 1 : 0)));
  }

  clear(): PoolJob[] {
    return [...this.#held].flatMap((lease) => this.#removeFrom(lease, lease.acked));
  }

  #removeFrom(lease: HeldLease, from: number): PoolJob[] {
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

/** Milliseconds of work in a lease. */
const TARGET = 7;
/** Milliseconds for which a worker may start the jobs of a lease. Two leases must fit well within it. */
const DURATION = 20;
/** With more workers than this, both grow in proportion, up to `MAX_SCALE` times, so that the boss sends no more leases per second. */
const MANY_WORKERS = 16;
const MAX_SCALE = 4;
/** The fixed cost of dispatching one job, in milliseconds. */
const OVERHEAD = 0.035;
/** A lease takes no further job once it holds this many bytes. From 128 KiB on, V8 maps fresh pages for each string. */
export const LEASE_BYTES = 64 * 1024;
/** A worker that holds this many bytes gets no second lease. */
export const WORKER_BYTES = 2 * 1024 * 1024;

/** Sizes leases from how long recent jobs took. */
export class LeaseSize {
  /** Starts at a whole lease, so that jobs go one at a time until they have shown to be quick. */
  mean: number;
  duration = DURATION;
  hasObserved = false;
  #target = TARGET;

  constructor(workers: number) {
    this.resize(workers);
    this.mean = this.#target;
  }

  resize(workers: number): void {
    const scale = Math.min(Math.max(1, workers / MANY_WORKERS), MAX_SCALE);
    this.#target = TARGET * scale;
    this.duration = DURATION * scale;
  }

  /** `duration` is the mean over `jobs` jobs. Each job has a weight of 1/4 in the moving average. */
  observe(duration: number, jobs: number): void {
    this.hasObserved = true;
    // One very long job must not keep the leases of quick ones small for long.
    this.mean += (Math.min(duration, 250 * TARGET) - this.mean) * (1 - 0.75 ** jobs);
  }

  /** The size while there is plenty to do. */
  get full(): number {
    return Math.max(1, Math.floor(this.#target / (this.mean + OVERHEAD)));
  }

  /** Whether jobs are quick enough for a second lease to wait behind the first. */
  get quick(): boolean {
    return this.mean < this.#target;
  }

  /** Leases shrink as the backlog runs out, so that all workers end together. */
  next(waiting: number, workers: number): number {
    return Math.min(this.full, Math.max(1, Math.ceil(waiting / (2 * workers))));
  }
}
