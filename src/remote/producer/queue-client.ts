// Runs in the producer: one connection to a BullMQ queue. It refers to jobs by their BullMQ ids.
import type { Queue, QueueEvents } from 'bullmq';
import type { Redis } from 'ioredis';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { withTimeout } from '../../util/clock.js';
import { encodeError } from '../../wire/codec.js';
import {
  cancelChannel,
  type CancelMessage,
  FORMAT,
  type JobEnvelope,
  type OutcomeEnvelope,
  packed,
  type ProgressEnvelope,
  queuePriority,
  type ReturnValue,
} from '../envelope.js';
import { connect, type Connection, QueueError, type QueueOptions } from '../redis.js';
import type { QueueProducer } from './queue-producer.js';

/** The outcome of a job that BullMQ itself has failed, or that a worker other than a bosswork consumer has run. */
function failure(reason: string): OutcomeEnvelope {
  const error = new QueueError(`The job failed in the queue: ${reason}.`);
  return { status: 'failed', attempts: 0, payload: packed(encodeError(error)) };
}

/**
 * After a reconnect, ioredis resends a single command, but aborts a pipeline that was partly answered. Our pipelines
 * are idempotent, so they are retried.
 */
async function retryOnDisconnect<Value>(call: () => Promise<Value>): Promise<Value> {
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
  readonly #producer: QueueProducer;

  static async open(
    { url, queue }: Required<QueueOptions>,
    logger: Logger,
    producer: QueueProducer,
  ): Promise<QueueClient> {
    const connection = await connect(url, logger);
    // Start from the latest event id, so that no event is missed while the second connection opens.
    const events = await connection.redis.xrevrange(`bull:${queue}:events`, '+', '-', 'COUNT', 1).catch(() => []);
    return new QueueClient(connection, queue, events.at(0)?.[0] ?? '0-0', producer);
  }

  private constructor({ bullmq, redis }: Connection, name: string, lastEventId: string, producer: QueueProducer) {
    this.#redis = redis;
    this.#producer = producer;
    const ignore = (): void => undefined;
    // Others may use this queue too, so its settings are left as they are.
    this.#queue = new bullmq.Queue(name, { connection: redis, skipMetasUpdate: true }).on('error', ignore);
    this.#events = new bullmq.QueueEvents(name, { connection: redis, lastEventId })
      .on('error', ignore)
      .on('active', ({ jobId }) => producer.onActive(jobId))
      .on('waiting', ({ jobId }) => producer.onWaiting(jobId))
      .on('progress', ({ jobId, data }) => producer.onProgress(jobId, data as ProgressEnvelope))
      .on('failed', ({ jobId, failedReason }) => producer.onOutcome(jobId, failure(failedReason)))
      .on('completed', ({ jobId, returnvalue }) => {
        if (producer.isInFlight(jobId))
          this.#onCompleted(jobId, returnvalue).catch((error: unknown) => producer.onError(error));
      });
  }

  async add(jobs: { id: string; handler: string; envelope: JobEnvelope }[]): Promise<void> {
    const optionsOf = (jobId: string, { priority = 0 }: JobEnvelope): object =>
      // Keep the job until its result has been read, whatever the consumer's removal settings are.
      ({ jobId, priority: queuePriority(priority), removeOnComplete: false, removeOnFail: false });
    await retryOnDisconnect(() =>
      this.#queue.addBulk(
        jobs.map(({ id, handler, envelope }) => ({ name: handler, data: envelope, opts: optionsOf(id, envelope) })),
      ),
    );
  }

  /** Returns whether the job is gone. A job that a consumer has locked is not removed. */
  async remove(id: string): Promise<boolean> {
    return (await this.#queue.remove(id, { removeChildren: false })) === 1;
  }

  /** Polls the jobs' state. Events can be missed, because Redis trims the stream whether or not it was read. */
  async check(ids: string[]): Promise<void> {
    const checks = ids.map(async (id) => {
      const [added, finished] = await this.#redis.hmget(this.#queue.toKey(id), 'timestamp', 'finishedOn');
      if (added === null) return this.#producer.onMissing(id);
      const job = finished !== null && this.#producer.isInFlight(id) ? await this.#queue.getJob(id) : undefined;
      if (job?.failedReason) this.#producer.onOutcome(id, failure(job.failedReason));
      else if (job) await this.#onCompleted(id, job.returnvalue);
    });
    await Promise.all(checks);
  }

  /** Cancels a job unless it has started, and returns whether it did. */
  async cancel(id: string): Promise<boolean> {
    // Mark the job first, so that no consumer starts it. Otherwise it could finish just before the removal and lose its
    // result.
    const job = await this.#queue.getJob(id);
    await job?.updateData({ $bosswork: FORMAT, withdrawn: true }).catch(() => undefined);
    const state = await this.#queue.getJobState(id);
    return ['waiting', 'prioritized', 'delayed', 'unknown'].includes(state) && (await this.remove(id));
  }

  async publishCancel(message: CancelMessage): Promise<void> {
    await this.#redis.publish(cancelChannel(this.#queue.name), JSON.stringify(message));
  }

  /** How many jobs consumers have fetched, from all producers. */
  activeCount(): Promise<number> {
    return this.#queue.getActiveCount();
  }

  /** Some servers forbid CLIENT LIST. In that case, assume that there is a consumer. */
  async hasConsumer(): Promise<boolean> {
    return (await this.#queue.getWorkersCount().catch(() => 1)) > 0;
  }

  async close(): Promise<void> {
    await withTimeout(1000, Promise.allSettled([this.#events.close(), this.#queue.close()]));
    this.#redis.disconnect();
  }

  async #onCompleted(id: string, value: unknown): Promise<void> {
    let returned = value as ReturnValue | null | undefined;
    if (returned?.status === 'logged') {
      const [line] = (await retryOnDisconnect(() => this.#queue.getJobLogs(id, -1, -1))).logs as (string | undefined)[];
      if (line === undefined) return;
      returned = JSON.parse(line) as OutcomeEnvelope;
    }
    const isOutcome = returned?.status === 'skipped' || (returned && 'payload' in Object(returned));
    this.#producer.onOutcome(
      id,
      isOutcome
        ? (returned as OutcomeEnvelope)
        : failure('another BullMQ worker took it. Give bosswork its own queue with --queue-name'),
    );
  }
}
