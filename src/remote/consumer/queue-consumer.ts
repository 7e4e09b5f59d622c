// The consumer (a "node" in the docs): a BullMQ `Worker` that feeds a local pool. It runs in the boss, so a job that
// blocks its worker's event loop cannot lose its lock.
import type { Job, Worker } from 'bullmq';
import { orOff } from '../../core/checks.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { dispatchSettings, type WorkerOptions } from '../../pool/options.js';
import type { CoreOptions } from '../../pool/types.js';
import { Reporter } from '../../process/reporter.js';
import type { WorkerFactory } from '../../process/transport.js';
import { ShellFactory } from '../../shell/shell-factory.js';
import { KeepAlive, now, withTimeout } from '../../util/clock.js';
import { cancelChannel, type CancelMessage } from '../envelope.js';
import { connect, type Connection, type QueueOptions, redactUrl, WARNINGS } from '../redis.js';
import { ClaimedJobs, REQUEUED } from './claimed-jobs.js';

/** Beyond one job per worker, a consumer prefetches this many milliseconds of work, up to this many jobs. */
const PREFETCH = { time: 20, jobs: 128 };
/** Up to this many jobs in retry backoff do not count against the prefetch limit. */
const MAX_DELAYED = 1000;
/** Milliseconds after which prefetched jobs that have not started are requeued. */
const PREFETCH_TTL = 500;
/** Milliseconds for which a forced stop waits for Redis. */
const CLOSE_TIMEOUT = 2000;

export interface ConsumerOptions
  extends Required<QueueOptions>, WorkerOptions, Pick<CoreOptions, 'timeout' | 'retries' | 'shutdownTimeout'> {
  handler?: string;
  lockTimeout?: number;
}

export class QueueConsumer {
  readonly dispatcher: Dispatcher;
  readonly reporter: Reporter;
  /** Resolves when it has stopped, with the number of aborted jobs. Rejects if its workers can no longer start. */
  readonly ended: Promise<{ killed: number }>;
  readonly #options: ConsumerOptions;
  readonly #logger: Logger;
  readonly #jobs: ClaimedJobs;
  readonly #keepAlive = new KeepAlive();
  readonly #aborted: Promise<void>;
  #resolveAborted: () => void = () => undefined;
  #resolveEnded: (result: Promise<{ killed: number }>) => void = () => undefined;
  #connected: Promise<() => Promise<void>> | undefined;
  #stopping = false;
  #failure: Error | undefined;
  /** Estimated milliseconds per job. It starts high, so that prefetching waits until jobs have proved to be fast. */
  #jobDuration = PREFETCH.time * 100;

  constructor(options: ConsumerOptions, factory: WorkerFactory) {
    const { handler = 'default', timeout, retries = 0 } = (this.#options = options);
    this.#logger = options.logger ?? WARNINGS;
    this.reporter = new Reporter(options.logger);
    this.dispatcher = new Dispatcher(dispatchSettings(options), factory, this.reporter);
    this.dispatcher.onCannotStart = (error) => ((this.#failure ??= error), this.stop());
    const none = { key: undefined, signal: undefined, onProgress: undefined, onResult: undefined };
    const defaults = { handler, timeout: orOff(timeout), retries, priority: 0, ...none };
    this.#jobs = new ClaimedJobs(this.dispatcher, defaults, factory instanceof ShellFactory ? factory : undefined);
    this.ended = new Promise((resolve) => (this.#resolveEnded = resolve));
    this.#aborted = new Promise((resolve) => (this.#resolveAborted = resolve));
  }

  /** Resolves once it is fetching jobs. */
  async start(): Promise<void> {
    this.#keepAlive.set(true);
    try {
      await (this.#connected = this.#connect());
    } catch (error) {
      const wasStopped = this.#stopping && !this.#failure;
      this.stop();
      await this.ended.catch(() => undefined);
      if (!wasStopped) throw error;
    }
  }

  /** Graceful shutdown: fetches no more jobs, requeues those that have not started, and lets the rest finish. */
  stop(): void {
    if (this.#stopping) return;
    this.#stopping = true;
    this.#resolveEnded(this.#stop());
  }

  abort(): void {
    this.stop();
    this.#jobs.abort();
    this.#resolveAborted();
  }

  get #prefetch(): number {
    const { rateLimit } = this.#options;
    const { concurrency } = this.dispatcher;
    const delayed = Math.min(this.#jobs.awaitingRetry, MAX_DELAYED);
    if (rateLimit?.interval && rateLimit.count < Infinity) return delayed + Math.min(concurrency, rateLimit.count);
    return (
      delayed + concurrency + Math.min(PREFETCH.jobs, Math.floor((concurrency * PREFETCH.time) / this.#jobDuration))
    );
  }

  /** Starts consuming, and resolves with a function that disconnects from the queue. */
  async #connect(): Promise<() => Promise<void>> {
    const { url, queue } = this.#options;
    const connection = await connect(url, this.#logger);
    try {
      if (!this.#stopping) await this.dispatcher.ready();
      if (this.#stopping) throw new Error('The node was stopped.');
    } catch (error) {
      connection.redis.disconnect();
      throw error;
    }
    const unconfirmed = new Set<string | undefined>();
    const worker = this.#consume(connection, unconfirmed);
    const subscriber = connection.redis.duplicate().on('error', () => undefined);
    subscriber.on('message', (_, text) => this.#onCancelMessage(text));
    subscriber.subscribe(cancelChannel(queue)).catch(() => undefined);
    const releaseTimer = setInterval(() => {
      if (!this.#jobs.releaseSurplus(now() - PREFETCH_TTL, this.dispatcher.concurrency)) return;
      this.#jobDuration = Math.max(this.#jobDuration, PREFETCH.time * this.dispatcher.concurrency * 10);
      worker.concurrency = this.#prefetch;
    }, PREFETCH_TTL / 2);
    this.#logger.info({ redis: redactUrl(url), queue, workers: this.dispatcher.manager.size }, 'taking jobs');
    return async () => {
      clearInterval(releaseTimer);
      // BullMQ's `close` has no timeout, and hangs while Redis is unreachable.
      const closed = worker.close().then(() => true);
      const closedAfterAbort = this.#aborted
        .then(() => this.dispatcher.close())
        .then(() => withTimeout(CLOSE_TIMEOUT, closed));
      if (!(await Promise.race([closed, closedAfterAbort])) && unconfirmed.size > 0) {
        this.#logger.warn({ jobs: unconfirmed.size }, 'Redis is unreachable, so some jobs will run again');
        this.#jobs.abortedCount = Math.max(this.#jobs.abortedCount, unconfirmed.size);
      }
      for (const redis of [subscriber, connection.redis]) redis.disconnect();
    };
  }

  /** `unconfirmed` holds each job's id until Redis has confirmed that it is finished or requeued. */
  #consume({ bullmq, redis }: Connection, unconfirmed: Set<string | undefined>): Worker {
    const { queue, lockTimeout = 30_000 } = this.#options;
    const process = async (job: Job): Promise<unknown> => {
      unconfirmed.add(job.id);
      const result = await this.#jobs.run(job);
      if (result !== REQUEUED) return result;
      unconfirmed.delete(job.id);
      throw new bullmq.WaitingError();
    };
    const worker = new bullmq.Worker(queue, process, {
      connection: redis,
      concurrency: this.#prefetch,
      lockDuration: Math.ceil(lockTimeout),
      stalledInterval: Math.ceil(lockTimeout / 6),
      // A job can crash only its worker, not the consumer, so a stall is never the job's fault.
      maxStalledCount: 10,
      // In seconds. Kept short, because a requeued job does not wake an idle consumer.
      drainDelay: 1,
      runRetryDelay: 1000,
    });
    this.#jobs.onDuration = (duration) => {
      this.#jobDuration = Math.max(
        0.01,
        duration > this.#jobDuration ? duration : this.#jobDuration + (duration - this.#jobDuration) / 4,
      );
      worker.concurrency = this.#prefetch;
    };
    this.#jobs.onDelayed = () => {
      worker.concurrency = this.#prefetch;
      // BullMQ reads a new concurrency only when one of the promises that it awaits settles.
      (worker as unknown as { mainLoopQueue?: { add(task: Promise<void>): void } }).mainLoopQueue?.add(
        Promise.resolve(),
      );
    };
    worker.on('completed', (job) => unconfirmed.delete(job.id)).on('failed', (job) => unconfirmed.delete(job?.id));
    worker.on('lockRenewalFailed', (ids) => this.#jobs.onLocksLost(ids));
    // A lost connection is reported once, by the connection itself.
    return worker.on(
      'error',
      (error) =>
        'syscall' in error || 'errors' in error || this.#logger.warn({ reason: messageOf(error) }, 'queue error'),
    );
  }

  #onCancelMessage(text: string): void {
    try {
      this.#jobs.cancel(JSON.parse(text) as CancelMessage);
    } catch {
      // Ignore malformed messages: anyone may publish to the channel.
    }
  }

  async #stop(): Promise<{ killed: number }> {
    const disconnected = this.#connected?.then((disconnect) => disconnect()).catch(() => undefined);
    // Let BullMQ stop fetching first, or it would fetch each requeued job again.
    await new Promise((resolve) => setImmediate(resolve));
    this.#jobs.quiet();
    await Promise.all([this.dispatcher.close(), disconnected]);
    this.#keepAlive.dispose();
    if (this.#failure) throw this.#failure;
    return { killed: this.#jobs.abortedCount };
  }
}
