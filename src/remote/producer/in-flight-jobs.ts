// Runs in the producer: tracks the jobs that it has in Redis.
import { fingerprintOf } from '../../journal/format.js';
import type { PoolJob } from '../../pool/queue/job.js';
import type { Activity } from '../../core/activity.js';
import { now } from '../../util/clock.js';
import { sizeOf } from '../../codec/codec.js';

export interface Entry {
  id: string;
  job: PoolJob;
  bytes: number;
  /** When Redis confirmed that it has the job. */
  addedAt: number;
  /** When a consumer fetched it, according to the queue's events. */
  startedAt: number | undefined;
}

export class InFlightJobs {
  bytes = 0;
  readonly #entries = new Map<string, Entry>();
  /** The start of the id of each job that has no journal. */
  readonly idPrefix = `bw-${crypto.randomUUID()}`;

  get size(): number {
    return this.#entries.size;
  }

  get all(): Entry[] {
    return [...this.#entries.values()];
  }

  get(id: string): Entry | undefined {
    return this.#entries.get(id);
  }

  add(job: PoolJob): Entry {
    // With a journal, a job has the same id in every run, so a resumed run reuses a job that a killed run left in
    // Redis.
    const { journalId } = job.group;
    const stableId = journalId && `bw-${fingerprintOf(`${journalId} ${job.settings.handler}`, job.data)}-${job.id}`;
    const id = stableId ?? `${this.idPrefix}-${job.order}`;
    const entry = { id, job, bytes: sizeOf(job.data), addedAt: Infinity, startedAt: undefined };
    job.state = 'leased';
    this.#entries.set(id, entry);
    this.bytes += entry.bytes;
    return entry;
  }

  /** Only the first call for an id returns the job, so a job settles once even if its outcome is reported twice. */
  remove(id: string): PoolJob | undefined {
    const entry = this.#entries.get(id);
    this.#entries.delete(id);
    this.bytes -= entry?.bytes ?? 0;
    return entry?.job;
  }

  activity(): Activity[] {
    const running = this.all.flatMap(({ job, startedAt }) => (startedAt === undefined ? [] : { job, startedAt }));
    return running.map(({ job, startedAt }, i) => ({
      slot: i + 1,
      id: job.id,
      data: job.dataCopy(),
      elapsed: now() - startedAt,
    }));
  }
}
