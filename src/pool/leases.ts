import { sizeOf } from '../wire/codec.js';
import type { Lease, LeasedJob } from '../wire/messages.js';
import type { PoolJob } from './job.js';

interface Held {
  ticket: number;
  deadline: number;
  jobs: PoolJob[];
  /** How many of its jobs have been answered. */
  answered: number;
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
  headTicket = 0;
  #held: Held[] = [];
  #nextTicket = 1;

  get length(): number {
    return this.#held.length;
  }

  get bytes(): number {
    return this.#held.reduce((sum, lease) => sum + lease.bytes, 0);
  }

  get jobs(): PoolJob[] {
    return this.#held.flatMap(({ jobs, answered }) => jobs.slice(answered));
  }

  /** The earliest deadline of a job behind the head. */
  get nextExpiry(): number {
    if (this.count < 2) return Infinity;
    const [first, second] = this.#held;
    return first.jobs.length - first.answered > 1 ? first.deadline : second.deadline;
  }

  /** Books a lease, and returns the message that grants it. */
  grant(jobs: PoolJob[], deadline: number): Lease {
    const ticket = this.#nextTicket;
    const exempt = this.count === 0;
    let bytes = 0;
    const leased: LeasedJob[] = [];
    for (let i = 0; i < jobs.length; i++) {
      const job = jobs[i];
      job.state = 'leased';
      bytes += sizeOf(job.data);
      leased.push({ id: job.id, attempt: job.attempts + 1, handler: job.settings.handler, data: job.data });
    }
    this.#held.push({ ticket, deadline, jobs, answered: 0, bytes });
    this.#nextTicket += jobs.length;
    this.count += jobs.length;
    this.#findHead();
    return { type: 'lease', ticket, deadline, exempt, jobs: leased };
  }

  /** Strikes off so many jobs from the head on, and returns them. */
  shift(count: number): PoolJob[] {
    const lease = this.#held[0];
    const jobs = lease.jobs.slice(lease.answered, lease.answered + count);
    this.count -= jobs.length;
    lease.answered += jobs.length;
    if (lease.answered === lease.jobs.length) this.#held.shift();
    this.#findHead();
    return jobs.length < count ? jobs.concat(this.shift(count - jobs.length)) : jobs;
  }

  /** Strikes off what is left of one lease. Nothing is, if its jobs have been taken back and perhaps leased again. */
  drop(ticket: number): PoolJob[] {
    const lease = this.#held.find((each) => each.ticket === ticket);
    return lease ? this.#cut(lease, lease.answered) : [];
  }

  /** Strikes off the jobs that cannot start any more, given that all the worker wrote up to `time` has been read. */
  takeBack(time: number): PoolJob[] {
    const first = this.#held.at(0);
    const expired = this.#held.filter((lease) => lease.deadline < time);
    return expired.flatMap((lease) => this.#cut(lease, lease.answered + (lease === first ? 1 : 0)));
  }

  clear(): PoolJob[] {
    return [...this.#held].flatMap((lease) => this.#cut(lease, lease.answered));
  }

  #cut(lease: Held, from: number): PoolJob[] {
    const jobs = lease.jobs.splice(from);
    this.count -= jobs.length;
    if (from === lease.answered) this.#held = this.#held.filter((other) => other !== lease);
    this.#findHead();
    return jobs;
  }

  #findHead(): void {
    const lease = this.count > 0 ? this.#held[0] : undefined;
    this.head = lease?.jobs[lease.answered];
    this.headTicket = lease ? lease.ticket + lease.answered : 0;
  }
}
