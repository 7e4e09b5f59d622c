// The consumer (a "node" in the docs): a BullMQ `Worker` that feeds a local pool. It runs in the boss, so a job that
// blocks its worker's event loop cannot lose its lock.
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Job, Worker } from 'bullmq';
import { orOff } from '../../core/checks.js';
import type { Logger } from '../../log/logger.js';
import { Dispatcher } from '../../pool/dispatch/dispatcher.js';
import { dispatchSettings, type WorkerOptions } from '../../pool/options.js';
import type { LimitSettings } from '../../pool/limits/options.js';
import type { CoreOptions } from '../../pool/types.js';
import { Reporter } from '../../process/reporter.js';
import type { WorkerFactory } from '../../process/transport.js';
import { ShellFactory } from '../../commands/run/shell-factory.js';
import { KeepAlive, withTimeout } from '../../util/clock.js';
import { Connection } from '../connection.js';
import { CANCEL_CHANNEL, type CancelMessage } from '../envelope.js';
import { startExpiry } from '../expiry.js';
import { liveNodes, type NodeStatus, registerNode, WORKER_NAME } from '../node-registry.js';
import type { CheckedQueueOptions } from '../queue-options.js';
import type { PoolStats } from '../../pool/stats.js';
import type { PoolControl, PoolExtensions } from '../../pool/extensions.js';
import { WARNINGS } from '../warnings.js';
import { ClaimedJobs, type DataHooks, REQUEUED } from './claimed-jobs.js';
import { JobLocks } from './job-locks.js';
import { Prefetch, PREFETCH_TTL } from './prefetch.js';

/** Milliseconds for which a forced stop waits for Redis. */
const CLOSE_TIMEOUT = 2000;
const FETCH_RETRY_DELAY = 1000;
/** Milliseconds between checks whether a pause in fetching is over. */
const PAUSE_POLL = 100;

export interface ConsumerOptions
  extends CheckedQueueOptions, WorkerOptions, DataHooks, Pick<CoreOptions, 'timeout' | 'retries' | 'shutdownTimeout'> {
  handler?: string;
  lockTimeout?: number;
}

type ConsumerExtensions = Pick<PoolExtensions, 'limits' | 'startConditions'>;

/** No job can pass one that waits for a limit without `per`, so the node need not fetch more meanwhile. */
const withBackpressure = (limit: LimitSettings): LimitSettings => ({
  ...limit,
  appliesBackpressure: limit.per === undefined,
});

export class QueueConsumer {
  readonly dispatcher: Dispatcher;
  readonly reporter: Reporter;
  readonly control: PoolControl & { stats(): PoolStats } = {
    activity: () => this.dispatcher.activity(),
    suspend: (during) => void this.dispatcher.suspend(during),
    waitingFor: () => this.dispatcher.waitingFor(),
    stats: () => this.dispatcher.stats(),
  };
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
  #failure: Error | undefined;

  constructor(options: ConsumerOptions, factory: WorkerFactory, extensions: ConsumerExtensions = {}) {
    const { handler = 'default', timeout, retries = 0 } = (this.#options = options);
    this.#logger = options.logger ?? WARNINGS;
    this.reporter = new Reporter(options.logger);
    const settings = dispatchSettings(options, extensions);
    settings.limits = settings.limits.map(withBackpressure);
    this.dispatcher = new Dispatcher(settings, factory, this.reporter);
    this.dispatcher.onCannotStart = (error) => ((this.#failure ??= error), this.stop());
    const none = { key: undefined, signal: undefined, onProgress: undefined, onResult: undefined };
    const defaults = { handler, timeout: orOff(timeout), retries, priority: 0, ...none };
    this.#jobs = new ClaimedJobs(this.dispatcher, defaults, factory instanceof ShellFactory, options);
    this.ended = new Promise((resolve) => (this.#resolveEnded = resolve));
    this.#aborted = new Promise((resolve) => (this.#resolveAborted = resolve));
  }

  /** Resolves once it is fetching jobs. */
  async start(): Promise<void> {
    this.#keepAlive.set(true);
    try {
      await (this.#connected = this.#connect());
    } catch (error) {
      const wasStopped = this.#jobs.isStopping && !this.#failure;
      this.stop();
      await this.ended.catch(() => undefined);
      if (!wasStopped) throw error;
    }
  }

  /** Graceful shutdown: fetches no more jobs, requeues those that have not started, and lets the rest finish. */
  stop(): void {
    if (this.#jobs.isStopping) return;
    this.#jobs.isStopping = true;
    this.#resolveEnded(this.#stop());
  }

  abort(): void {
    this.stop();
    this.#jobs.abort();
    this.#resolveAborted();
  }

  /** Starts consuming, and resolves with a function that disconnects from the queue. */
  async #connect(): Promise<() => Promise<void>> {
    const { queue, lockTimeout = 30_000 } = this.#options;
    const connection = await Connection.open(this.#options, this.#logger);
    try {
      if (!this.#jobs.isStopping) await this.dispatcher.ready();
      if (this.#jobs.isStopping) throw new Error('The node was stopped.');
    } catch (error) {
      connection.close();
      throw error;
    }
    const locks = new JobLocks(connection, Math.ceil(lockTimeout), (job) => this.#jobs.onLockLost(job));
    const hasIdleNode = async (): Promise<boolean> =>
      (await liveNodes(connection).catch(() => [])).some(({ idle, stopping }) => idle === true && !stopping);
    const prefetch = new Prefetch(this.dispatcher, this.#jobs, hasIdleNode);
    const worker = this.#consume(connection, locks, prefetch, Math.ceil(lockTimeout));
    this.#subscribe(connection);
    const unregister = registerNode(connection, () => this.#describe(prefetch));
    const stopExpiry = startExpiry(connection, connection.openQueue());
    const releaseTimer = setInterval(() => (prefetch.review(), this.dispatcher.scheduleDispatch()), PREFETCH_TTL / 2);
    this.#logger.info({ redis: connection.address, queue, workers: this.dispatcher.manager.size }, 'taking jobs');
    return async () => {
      clearInterval(releaseTimer);
      stopExpiry();
      // BullMQ's `close` has no timeout, and hangs while Redis is unreachable.
      const closed = worker.close().then(() => true);
      const closedAfterAbort = this.#aborted
        .then(() => this.dispatcher.close())
        .then(() => withTimeout(CLOSE_TIMEOUT, closed));
      if (!(await Promise.race([closed, closedAfterAbort])) && locks.unconfirmed > 0) {
        this.#logger.warn({ jobs: locks.unconfirmed }, 'Redis is unreachable, so some jobs will run again');
        this.#jobs.abortedCount = Math.max(this.#jobs.abortedCount, locks.unconfirmed);
      }
      locks.stopRenewing();
      const unregistered = unregister();
      if (connection.redis.status === 'ready') await withTimeout(CLOSE_TIMEOUT, unregistered);
      connection.close();
    };
  }

  #describe({ isIdle: idle }: Prefetch): NodeStatus {
    const { running, done, failed } = this.dispatcher.stats();
    const workers = this.dispatcher.manager.describe().map(({ slot, pid, state }) => ({ slot, pid, state }));
    const state = { stopping: this.#jobs.isStopping, idle, waitingFor: this.dispatcher.waitingFor() };
    return { host: hostname(), pid: process.pid, ...state, running, done, failed, workers };
  }

  #subscribe(connection: Connection): void {
    const subscriber = connection.redis.duplicate();
    subscriber.on('message', (_, text) => this.#onCancelMessage(text));
    subscriber.on('ready', () => {
      subscriber
        .subscribe(connection.key(CANCEL_CHANNEL))
        .catch((error: unknown) => connection.report(error, 'submitters cannot abort the jobs that run here'));
    });
  }

  #consume(connection: Connection, locks: JobLocks, prefetch: Prefetch, lockTimeout: number): Worker {
    const { bullmq } = connection;
    const process = async (job: Job): Promise<unknown> => {
      prefetch.isQueueEmpty = false;
      const result = locks.hold(job) ? await this.#jobs.run(job) : REQUEUED;
      if (result === REQUEUED) throw new bullmq.WaitingError();
      return result;
    };
    class PausingWorker extends bullmq.Worker {
      /** BullMQ repeats a fetch that Redis has refused with no pause at all. */
      protected override async moveToActive(token: string, name?: string): Promise<Job> {
        while (prefetch.isPaused && !this.closing) await sleep(PAUSE_POLL);
        try {
          const job = this.closing ? undefined : await super.moveToActive(token, name);
          prefetch.isQueueEmpty = !job;
          return job as Job;
        } catch (error) {
          connection.report(error);
          if (!this.closing) await sleep(FETCH_RETRY_DELAY);
          // Its type says otherwise, but this is what BullMQ returns if no job waits.
          return undefined as never;
        }
      }
    }
    const worker = new PausingWorker(connection.queue, process, {
      ...connection.bullmqOptions,
      name: WORKER_NAME,
      concurrency: prefetch.limit,
      lockDuration: lockTimeout,
      skipLockRenewal: true,
      stalledInterval: Math.ceil(lockTimeout / 6),
      // A job can crash only its worker, not the consumer, so a stall is never the job's fault.
      maxStalledCount: 10,
      // In seconds. Kept short, because a requeued job does not wake an idle consumer.
      drainDelay: 1,
      runRetryDelay: FETCH_RETRY_DELAY,
    });
    this.#followPrefetch(worker, prefetch);
    return worker.on('error', (error) => error instanceof bullmq.WaitingError || connection.report(error));
  }

  /** Keeps BullMQ's concurrency at the prefetch limit. */
  #followPrefetch(worker: Worker, prefetch: Prefetch): void {
    const update = (): void => {
      const [before, limit] = [worker.concurrency, prefetch.limit];
      worker.concurrency = limit;
      if (limit <= before) return;
      // BullMQ reads a new concurrency only when one of the promises that it awaits settles.
      (worker as unknown as { mainLoopQueue?: { add(task: Promise<void>): void } }).mainLoopQueue?.add(
        Promise.resolve(),
      );
    };
    this.#jobs.onDuration = (duration) => prefetch.onDuration(duration);
    // Only after a dispatch is it known which jobs must wait.
    this.dispatcher.beforeDispatch = () => queueMicrotask(update);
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
    return { killed: this.#jobs.abortedCount + this.#jobs.interruptedCount };
  }
}
