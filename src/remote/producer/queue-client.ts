// Runs in the producer: one connection to a BullMQ queue. It refers to jobs by their BullMQ ids.
import type { Queue, QueueEvents } from 'bullmq';
import type { Logger } from '../../log/logger.js';
import { now, withTimeout } from '../../util/clock.js';
import { encodeError } from '../../codec/codec.js';
import { Connection } from '../connection.js';
import {
  CANCEL_CHANNEL,
  type CancelMessage,
  FORMAT,
  type JobEnvelope,
  type OutcomeEnvelope,
  packed,
  type ProgressEnvelope,
  queuePriority,
  type ReturnValue,
} from '../envelope.js';
import { markAlive, startExpiry, unmark } from '../expiry.js';
import type { CheckedQueueOptions } from '../queue-options.js';
import { isFull, QueueError } from '../redis-errors.js';
import type { Entry } from './in-flight-jobs.js';
import { forwardProgress } from './producer-codec.js';

/** What a client asks and tells its producer. */
export interface QueueListener {
  entryOf(id: string): Entry | undefined;
  onMissing(id: string): void;
  onOutcome(id: string, envelope: OutcomeEnvelope): void;
  onError(cause: unknown): void;
}

/** Milliseconds to wait for a command that the batch can do without. */
const OPTIONAL_TIMEOUT = 1000;
/** How many of the queue's events are kept when Redis is full. */
const EVENTS_WHEN_FULL = 100;

/** The outcome of a job that BullMQ itself has failed, or that a worker other than a bosswork consumer has run. */
function failure(reason: string): OutcomeEnvelope {
  const error = new QueueError(`The job failed in the queue: ${reason}.`);
  return { status: 'failed', attempts: 0, payload: packed(encodeError(error)) };
}

export class QueueClient {
  readonly #connection: Connection;
  readonly #queue: Queue;
  readonly #events: QueueEvents;
  readonly #producer: QueueListener;
  readonly #stopExpiry: () => void;
  /** The start of the ids of the jobs that have no journal, once there is such a job. */
  #marked: string | undefined;

  static async open(options: CheckedQueueOptions, logger: Logger, producer: QueueListener): Promise<QueueClient> {
    const connection = await Connection.open(options, logger);
    // Start from the latest event id, so that no event is missed while the second connection opens.
    const events = await connection.redis.xrevrange(connection.key('events'), '+', '-', 'COUNT', 1).catch(() => []);
    return new QueueClient(connection, events.at(0)?.[0] ?? '0-0', producer);
  }

  private constructor(connection: Connection, lastEventId: string, producer: QueueListener) {
    const { bullmq, bullmqOptions, queue } = (this.#connection = connection);
    this.#producer = producer;
    this.#queue = connection.openQueue();
    this.#stopExpiry = startExpiry(connection, this.#queue);
    const setStart = (id: string, startedAt: number | undefined): void => {
      const entry = producer.entryOf(id);
      if (entry) entry.startedAt = startedAt;
    };
    this.#events = new bullmq.QueueEvents(queue, { ...bullmqOptions, lastEventId })
      .on('error', (error) => connection.report(error, "cannot read the queue's events"))
      .on('active', ({ jobId }) => setStart(jobId, now()))
      // The job is back in the queue, because its consumer requeued it or died.
      .on('waiting', ({ jobId }) => setStart(jobId, undefined))
      .on('progress', ({ jobId, data }) => forwardProgress(producer.entryOf(jobId)?.job, data as ProgressEnvelope))
      .on('failed', ({ jobId, failedReason }) => producer.onOutcome(jobId, failure(failedReason)))
      .on('completed', ({ jobId, returnvalue }) => {
        if (producer.entryOf(jobId))
          this.#onCompleted(jobId, returnvalue).catch((error: unknown) => producer.onError(error));
      });
  }

  /** Has the jobs whose ids start with `idPrefix` expire if this producer dies. */
  async markUnjournaled(idPrefix: string): Promise<void> {
    if (this.#marked) return;
    this.#marked = idPrefix;
    await this.heartbeat();
  }

  async heartbeat(): Promise<void> {
    const [connection, marked] = [this.#connection, this.#marked];
    // Without a mark it still writes, since only a write shows that the server has become a replica.
    await connection.retry(() =>
      marked ? markAlive(connection, marked) : connection.redis.del(connection.key('bosswork:none')),
    );
  }

  /** Returns false if Redis is full, in which case it may have taken some of the jobs. */
  async add(jobs: { id: string; handler: string; envelope: JobEnvelope }[]): Promise<boolean> {
    const connection = this.#connection;
    const bulk = jobs.map(({ id, handler, envelope }) => ({
      name: handler,
      data: envelope,
      // Keep the job until its result has been read, whatever the consumer's removal settings are.
      opts: {
        jobId: id,
        priority: queuePriority(envelope.priority ?? 0),
        removeOnComplete: false,
        removeOnFail: false,
      },
    }));
    try {
      await connection.retry(() => this.#queue.addBulk(bulk));
      return true;
    } catch (error) {
      if (!isFull(error)) throw error;
    }
    connection.warnings.warn(
      { redis: connection.address },
      'Redis is full (maxmemory), so jobs wait until it has room',
    );
    // Old events hold copies of results, and could fill Redis by themselves.
    await connection.retry(() => connection.redis.xtrim(connection.key('events'), 'MAXLEN', EVENTS_WHEN_FULL));
    return false;
  }

  /** Returns whether the job is gone. A job that a consumer has locked is not removed. */
  async remove(id: string): Promise<boolean> {
    return (await this.#connection.retry(() => this.#queue.remove(id, { removeChildren: false }))) === 1;
  }

  /** Polls the jobs' state. Events can be missed, because Redis trims the stream whether or not it was read. */
  async check(ids: string[]): Promise<void> {
    const connection = this.#connection;
    const producer = this.#producer;
    const checkOne = async (id: string): Promise<void> => {
      // A job that runs again keeps its id, so an answer counts only for the entry that it was asked about.
      const entry = producer.entryOf(id);
      if (!entry || entry.addedAt === Infinity) return;
      const [added, finished] = await connection.redis.hmget(this.#queue.toKey(id), 'timestamp', 'finishedOn');
      if (producer.entryOf(id) !== entry) return;
      if (added === null) return producer.onMissing(id);
      const job = finished === null ? undefined : await this.#queue.getJob(id);
      if (!job) return;
      const outcome = job.failedReason ? failure(job.failedReason) : await this.#outcomeOf(id, job.returnvalue);
      if (producer.entryOf(id) === entry) producer.onOutcome(id, outcome);
    };
    await Promise.all(ids.map((id) => connection.retry(() => checkOne(id))));
  }

  /** Cancels a job unless it has started, and returns whether it did. */
  async cancel(id: string): Promise<boolean> {
    // Mark the job first, so that no consumer starts it. Otherwise it could finish just before the removal and lose its
    // result.
    const job = await this.#connection.retry(() => this.#queue.getJob(id));
    await job?.updateData({ $bosswork: FORMAT, withdrawn: true }).catch(() => undefined);
    const state = await this.#connection.retry(() => this.#queue.getJobState(id));
    return ['waiting', 'prioritized', 'delayed', 'unknown'].includes(state) && (await this.remove(id));
  }

  async publishCancel(message: CancelMessage): Promise<void> {
    const connection = this.#connection;
    const published = connection.redis
      .publish(connection.key(CANCEL_CHANNEL), JSON.stringify(message))
      .catch((error: unknown) => connection.report(error, 'cannot tell the nodes to abort jobs'));
    // ioredis can drop a PUBLISH that it sent while reconnecting. The next poll repeats it.
    await withTimeout(OPTIONAL_TIMEOUT, published);
  }

  /** How many jobs consumers have fetched, from all producers. */
  activeCount(): Promise<number> {
    return this.#connection.retry(() => this.#queue.getActiveCount());
  }

  /** Some servers forbid CLIENT LIST. In that case, assume that there is a consumer. */
  async hasConsumer(): Promise<boolean> {
    const count = this.#queue.getWorkersCount().catch(() => 1);
    return (await withTimeout(OPTIONAL_TIMEOUT, count)) !== 0;
  }

  /** `isClean` says that the producer knows of no job that it leaves in Redis. */
  async close(isClean: boolean): Promise<void> {
    const connection = this.#connection;
    this.#stopExpiry();
    const unmarked = this.#marked && isClean && !connection.wasLost && unmark(connection, this.#marked);
    await withTimeout(OPTIONAL_TIMEOUT, Promise.allSettled([unmarked, this.#events.close(), this.#queue.close()]));
    connection.close();
  }

  async #onCompleted(id: string, value: unknown): Promise<void> {
    const outcome = await this.#outcomeOf(id, value);
    const runsAgain = outcome.status === 'skipped' || outcome.aborted;
    // A poll may have seen this completion first, and added the job anew. Only the job's state tells.
    if (runsAgain && !this.#producer.entryOf(id)?.job.forcedError) await this.check([id]);
    else this.#producer.onOutcome(id, outcome);
  }

  async #outcomeOf(id: string, value: unknown): Promise<OutcomeEnvelope> {
    let returned = value as ReturnValue | null | undefined;
    if (returned?.status === 'logged') {
      // BullMQ's `getJobLogs` uses MULTI, which a full Redis refuses.
      const line = await this.#connection.retry(() =>
        this.#connection.redis.lindex(`${this.#queue.toKey(id)}:logs`, -1),
      );
      // A failover can lose the log and keep the completion that followed it. The job must then run again.
      returned = line === null ? { status: 'skipped' } : (JSON.parse(line) as OutcomeEnvelope);
    }
    const isOutcome = returned?.status === 'skipped' || (returned && 'payload' in Object(returned));
    return isOutcome
      ? (returned as OutcomeEnvelope)
      : failure('another BullMQ worker took it. Give bosswork its own queue with --queue-name');
  }
}
