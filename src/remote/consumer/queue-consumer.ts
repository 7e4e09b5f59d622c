// A node: BullMQ's `Worker`, in the boss, feeding a local pool. A job that blocks its worker so cannot lose its lock.
import type { Job, Worker } from 'bullmq';
import { orOff } from '../../core/checks.js';
import { KeepAlive, now, within } from '../../util/clock.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../log/logger.js';
import { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { type WorkerOptions, dispatchSettings } from '../../pool/options.js';
import type { CoreOptions } from '../../pool/types.js';
import type { WorkerFactory } from '../../process/transport.js';
import { Reporter } from '../../process/reporter.js';
import { ShellFactory } from '../../shell/shell-factory.js';
import { ClaimedJobs, REQUEUED } from './claimed-jobs.js';
import { cancelChannel, type CancelMessage } from '../envelope.js';
import { connect, type Connection, type QueueOptions, shownUrl, WARNINGS } from '../redis.js';

/** Beyond one job per worker, a node takes this many milliseconds of work, in at most this many jobs. */
const AHEAD = { time: 20, jobs: 128 };
/** Up to this many jobs that wait for a retry make room for others. */
const MOST_DELAYED = 1000;
/** Milliseconds after which jobs that were taken ahead, and have not started, go back. */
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
  /** Resolves, with how many jobs were cut short, when it has stopped. Rejects if its workers can no longer start. */
  readonly ended: Promise<{ killed: number }>;
  readonly #options: ConsumerOptions;
  readonly #logger: Logger;
  readonly #jobs: ClaimedJobs;
  readonly #keepAlive = new KeepAlive();
  readonly #forced: Promise<void>;
  #force: () => void = () => undefined;
  #end: (ending: Promise<{ killed: number }>) => void = () => undefined;
  #opened: Promise<() => Promise<void>> | undefined;
  #stopping = false;
  #failure: Error | undefined;
  /** Milliseconds per job. Until they have shown to be quick, none is taken ahead. */
  #pace = AHEAD.time * 100;

  constructor(options: ConsumerOptions, factory: WorkerFactory) {
    const { handler = 'default', timeout, retries = 0 } = (this.#options = options);
    this.#logger = options.logger ?? WARNINGS;
    this.reporter = new Reporter(options.logger);
    this.dispatcher = new Dispatcher(dispatchSettings(options), factory, this.reporter);
    this.dispatcher.onCannotStart = (error) => ((this.#failure ??= error), this.stop());
    const none = { key: undefined, signal: undefined, onProgress: undefined, onResult: undefined };
    const usual = { handler, timeout: orOff(timeout), retries, priority: 0, ...none };
    this.#jobs = new ClaimedJobs(this.dispatcher, usual, factory instanceof ShellFactory ? factory : undefined);
    this.ended = new Promise((resolve) => (this.#end = resolve));
    this.#forced = new Promise((resolve) => (this.#force = resolve));
  }

  /** Resolves once it takes jobs. */
  async start(): Promise<void> {
    this.#keepAlive.set(true);
    try {
      await (this.#opened = this.#open());
    } catch (error) {
      const wasStopped = this.#stopping && !this.#failure;
      this.stop();
      await this.ended.catch(() => undefined);
      if (!wasStopped) throw error;
    }
  }

  /** Takes no more jobs, hands back those that have not started, and lets the rest finish. */
  stop(): void {
    if (this.#stopping) return;
    this.#stopping = true;
    this.#end(this.#stop());
  }

  abort(): void {
    this.stop();
    this.#jobs.abort();
    this.#force();
  }

  get #prefetch(): number {
    const { rateLimit } = this.#options;
    const { concurrency } = this.dispatcher;
    const delayed = Math.min(this.#jobs.awaitingRetry, MOST_DELAYED);
    if (rateLimit?.interval && rateLimit.count < Infinity) return delayed + Math.min(concurrency, rateLimit.count);
    return delayed + concurrency + Math.min(AHEAD.jobs, Math.floor((concurrency * AHEAD.time) / this.#pace));
  }

  /** Resolves with the way to leave the queue. */
  async #open(): Promise<() => Promise<void>> {
    const { url, queue } = this.#options;
    const connection = await connect(url, this.#logger);
    try {
      if (!this.#stopping) await this.dispatcher.ready();
      if (this.#stopping) throw new Error('The node was stopped.');
    } catch (error) {
      connection.redis.disconnect();
      throw error;
    }
    const unsaved = new Set<string | undefined>();
    const worker = this.#consume(connection, unsaved);
    const notices = connection.redis.duplicate().on('error', () => undefined);
    notices.on('message', (_, text) => this.#noticed(text));
    notices.subscribe(cancelChannel(queue)).catch(() => undefined);
    const shedding = setInterval(() => {
      if (!this.#jobs.releaseSurplus(now() - PREFETCH_TTL, this.dispatcher.concurrency)) return;
      this.#pace = Math.max(this.#pace, AHEAD.time * this.dispatcher.concurrency * 10);
      worker.concurrency = this.#prefetch;
    }, PREFETCH_TTL / 2);
    this.#logger.info({ redis: shownUrl(url), queue, workers: this.dispatcher.concurrency }, 'taking jobs');
    return async () => {
      clearInterval(shedding);
      // BullMQ's `close` has no deadline, and waits for Redis if that is away.
      const closed = worker.close().then(() => true);
      const givenUp = this.#forced.then(() => this.dispatcher.close()).then(() => within(CLOSE_TIMEOUT, closed));
      if (!(await Promise.race([closed, givenUp])) && unsaved.size > 0) {
        this.#logger.warn({ jobs: unsaved.size }, 'Redis is away, so some jobs will run again');
        this.#jobs.killed = Math.max(this.#jobs.killed, unsaved.size);
      }
      for (const redis of [notices, connection.redis]) redis.disconnect();
    };
  }

  /** `unsaved` holds each job until Redis has confirmed its end or its return. */
  #consume({ bullmq, redis }: Connection, unsaved: Set<string | undefined>): Worker {
    const { queue, lockTimeout = 30_000 } = this.#options;
    const process = async (job: Job): Promise<unknown> => {
      unsaved.add(job.id);
      const result = await this.#jobs.run(job);
      if (result !== REQUEUED) return result;
      unsaved.delete(job.id);
      throw new bullmq.WaitingError();
    };
    const worker = new bullmq.Worker(queue, process, {
      connection: redis,
      concurrency: this.#prefetch,
      lockDuration: Math.ceil(lockTimeout),
      stalledInterval: Math.ceil(lockTimeout / 6),
      // A job can kill only its worker, not its node, so a stall is never the job's own fault.
      maxStalledCount: 10,
      // Seconds. A job that is handed back wakes no idle node.
      drainDelay: 1,
      runRetryDelay: 1000,
    });
    this.#jobs.onDuration = (duration) => {
      this.#pace = Math.max(0.01, duration > this.#pace ? duration : this.#pace + (duration - this.#pace) / 4);
      worker.concurrency = this.#prefetch;
    };
    this.#jobs.onDelayed = () => {
      worker.concurrency = this.#prefetch;
      // BullMQ looks at a new concurrency only when one of the promises that it waits for has ended.
      (worker as unknown as { mainLoopQueue?: { add(task: Promise<void>): void } }).mainLoopQueue?.add(
        Promise.resolve(),
      );
    };
    worker.on('completed', (job) => unsaved.delete(job.id)).on('failed', (job) => unsaved.delete(job?.id));
    worker.on('lockRenewalFailed', (ids) => this.#jobs.lose(ids));
    // A lost connection is reported once, by the connection itself.
    return worker.on(
      'error',
      (error) =>
        'syscall' in error || 'errors' in error || this.#logger.warn({ reason: messageOf(error) }, 'queue error'),
    );
  }

  #noticed(text: string): void {
    try {
      this.#jobs.obey(JSON.parse(text) as CancelMessage);
    } catch {
      // Not one of ours.
    }
  }

  async #stop(): Promise<{ killed: number }> {
    const left = this.#opened?.then((leave) => leave()).catch(() => undefined);
    // Only once BullMQ has stopped fetching, or it would fetch each job that goes back.
    await new Promise((resolve) => setImmediate(resolve));
    this.#jobs.fail();
    await Promise.all([this.dispatcher.close(), left]);
    this.#keepAlive.dispose();
    if (this.#failure) throw this.#failure;
    return { killed: this.#jobs.killed };
  }
}
