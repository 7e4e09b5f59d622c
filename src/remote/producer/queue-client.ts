// Runs in the submitter: one spell of being connected to a queue. It speaks of BullMQ's jobs, by their ids.
import type { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { within } from '../../util/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { encodeError } from '../../wire/codec.js';
import {
  type CancelMessage,
  cancelChannel,
  FORMAT,
  type JobEnvelope,
  type OutcomeEnvelope,
  packed,
} from '../envelope.js';
import { type ProgressEnvelope, queuePriority, type Returned } from '../envelope.js';
import { connect, type Connection, QueueError, type QueueOptions } from '../redis.js';

export interface LineListener {
  holds(id: string): boolean;
  started(id: string): void;
  /** It waits again, since its node has handed it back or died. */
  waits(id: string): void;
  progress(id: string, progress: ProgressEnvelope): void;
  ended(id: string, outcome: OutcomeEnvelope): void;
  /** Redis no longer has it. */
  lost(id: string): void;
  failed(error: unknown): void;
}

/** For a job that BullMQ itself has failed, or that something other than a bosswork node has run. */
function failure(reason: string): OutcomeEnvelope {
  const error = new QueueError(`The job failed in the queue: ${reason}.`);
  return { status: 'failed', attempts: 0, payload: packed(encodeError(error)) };
}

/**
 * ioredis sends a lone command again after a broken connection, but aborts a bulk that was half answered. Our bulks
 * are safe to repeat.
 */
async function persistently<Value>(call: () => Promise<Value>): Promise<Value> {
  for (;;) {
    try {
      return await call();
    } catch (error) {
      if (!messageOf(error).includes('aborted due to connection close')) throw error;
    }
  }
}

export class QueueClient {
  readonly #redis: Redis;
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  readonly #listener: LineListener;

  static async open(
    { url, queue }: Required<QueueOptions>,
    logger: Logger,
    listener: LineListener,
  ): Promise<QueueClient> {
    const connection = await connect(url, logger);
    // Events are read from the one that is last now, so none is missed while the second connection opens.
    const events = await connection.redis.xrevrange(`bull:${queue}:events`, '+', '-', 'COUNT', 1).catch(() => []);
    return new QueueClient(connection, queue, events.at(0)?.[0] ?? '0-0', listener);
  }

  private constructor({ bullmq, redis }: Connection, name: string, lastEventId: string, listener: LineListener) {
    this.#redis = redis;
    this.#listener = listener;
    const ignore = (): void => undefined;
    // Others may use this queue too, so its settings are left as they are.
    this.#queue = new bullmq.Queue(name, { connection: redis, skipMetasUpdate: true }).on('error', ignore);
    this.#events = new bullmq.QueueEvents(name, { connection: redis, lastEventId })
      .on('error', ignore)
      .on('active', ({ jobId }) => listener.started(jobId))
      .on('waiting', ({ jobId }) => listener.waits(jobId))
      .on('progress', ({ jobId, data }) => listener.progress(jobId, data as ProgressEnvelope))
      .on('failed', ({ jobId, failedReason }) => listener.ended(jobId, failure(failedReason)))
      .on('completed', ({ jobId, returnvalue }) => {
        if (listener.holds(jobId)) this.#returned(jobId, returnvalue).catch((error: unknown) => listener.failed(error));
      });
  }

  async add(jobs: { id: string; handler: string; envelope: JobEnvelope }[]): Promise<void> {
    const optionsOf = (jobId: string, { priority = 0 }: JobEnvelope): object =>
      // A job stays until its result has been read, whatever a node would do with it.
      ({ jobId, priority: queuePriority(priority), removeOnComplete: false, removeOnFail: false });
    await persistently(() =>
      this.#queue.addBulk(
        jobs.map(({ id, handler, envelope }) => ({ name: handler, data: envelope, opts: optionsOf(id, envelope) })),
      ),
    );
  }

  /** Tells whether it is gone. A job that a node holds is not removed. */
  async remove(id: string): Promise<boolean> {
    return (await this.#queue.remove(id, { removeChildren: false })) === 1;
  }

  /** Events are only hints, since the stream is trimmed whether or not they were read. This looks at the jobs themselves. */
  async check(ids: string[]): Promise<void> {
    const checks = ids.map(async (id) => {
      const [added, finished] = await this.#redis.hmget(this.#queue.toKey(id), 'timestamp', 'finishedOn');
      if (added === null) return this.#listener.lost(id);
      const job = finished !== null && this.#listener.holds(id) ? await this.#queue.getJob(id) : undefined;
      if (job?.failedReason) this.#listener.ended(id, failure(job.failedReason));
      else if (job) await this.#returned(id, job.returnvalue);
    });
    await Promise.all(checks);
  }

  /** Takes back a job unless it has started. Tells whether it did. */
  async cancel(id: string): Promise<boolean> {
    // Removing alone could hit a job that has just finished, and lose its result. Once marked, it will not be run.
    const job = await this.#queue.getJob(id);
    await job?.updateData({ $bosswork: FORMAT, withdrawn: true }).catch(() => undefined);
    const state = await this.#queue.getJobState(id);
    return ['waiting', 'prioritized', 'unknown'].includes(state) && (await this.remove(id));
  }

  async notify(notice: CancelMessage): Promise<void> {
    await this.#redis.publish(cancelChannel(this.#queue.name), JSON.stringify(notice));
  }

  /** How many jobs nodes hold, of all submitters. */
  activeCount(): Promise<number> {
    return this.#queue.getActiveCount();
  }

  /** Some servers do not let clients be listed. There, a node is assumed. */
  async hasNode(): Promise<boolean> {
    return (await this.#queue.getWorkersCount().catch(() => 1)) > 0;
  }

  async close(): Promise<void> {
    await within(1000, Promise.allSettled([this.#events.close(), this.#queue.close()]));
    this.#redis.disconnect();
  }

  async #returned(id: string, value: unknown): Promise<void> {
    let returned = value as Returned | null | undefined;
    if (returned?.status === 'logged') {
      const [line] = (await persistently(() => this.#queue.getJobLogs(id, -1, -1))).logs as (string | undefined)[];
      if (line === undefined) return;
      returned = JSON.parse(line) as OutcomeEnvelope;
    }
    const isOutcome = returned?.status === 'skipped' || (returned && 'payload' in Object(returned));
    this.#listener.ended(
      id,
      isOutcome ? (returned as OutcomeEnvelope) : failure('a worker that is no bosswork node has taken it'),
    );
  }
}
