/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { EventEmitter } from 'node:events';
import { callback, check, checkOptions, checkValue, text } from '../../core/checks.js';
import { CLOSE_RULES, DEFAULT_SHUTDOWN_TIMEOUT, POOL_RULES, type PoolOptions } from '../../pool/options.js';
import { moduleFactoryOf } from '../../pool/pool.js';
import type { PoolStats } from '../../pool/stats.js';
import type { CloseOptions } from '../../pool/types.js';
import type { WorkerEvents, WorkerInfo } from '../../process/reporter.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import { awaitable } from '../../util/awaitable.js';
import { withDeadline } from '../../util/clock.js';
import { checkQueueOptions, type QueueOptions } from '../queue-options.js';
import { QueueConsumer } from './queue-consumer.js';

const PRODUCER_OPTIONS = [
  'journal',
  'skipFailed',
  'acceptChange',
  'revision',
  'stopOnError',
  'maxFailures',
  'progress',
  'progressInterval',
  'onResult',
  'onProgress',
] as const;
const REFUSED = {
  ...Object.fromEntries(
    PRODUCER_OPTIONS.map((name) => [name, 'it belongs to the submitter, so give it to RemotePool']),
  ),
  maxQueue: 'a node fetches only the jobs that it has room for',
};

export const LOCK_TIMEOUT = check(
  'a number of milliseconds from 1,000',
  (value) => Number.isFinite(value) && (value as number) >= 1000,
);

/** Options of a node: those of a pool, and the queue. */
export interface WorkOptions<Callbacks = any>
  extends QueueOptions, Omit<PoolOptions<any, Callbacks>, (typeof PRODUCER_OPTIONS)[number] | 'maxQueue'> {
  /** The export that runs jobs which do not name a handler. Default: the default export. */
  handler?: string;
  /** Milliseconds without a lock renewal after which this node's jobs are requeued for other nodes. Default: 30,000. */
  lockTimeout?: number;
  /** On this node, jobs with equal keys run on the same slot, one at a time. */
  key?: (data: any) => string | number;
  /** Of the jobs that this node has fetched, higher starts first. Default: the submitter's priority. */
  priority?: (data: any) => number;
}

/** A local pool that takes its jobs from a queue. It keeps the script alive until it is closed. */
export class QueueNode extends EventEmitter<WorkerEvents> {
  readonly #consumer: QueueConsumer;

  /** @internal */
  constructor(consumer: QueueConsumer) {
    super();
    this.#consumer = consumer;
    consumer.reporter.emitter = this;
  }

  /** The live workers, by slot. */
  get workers(): WorkerInfo[] {
    return this.#consumer.dispatcher.manager.describe();
  }

  /** Counts of this node's jobs and workers, and percentiles of wait and run times. */
  stats(): PoolStats {
    return this.#consumer.dispatcher.stats();
  }

  /**
   * Requeues unstarted jobs and waits for running ones. With `force`, or after `timeout`, it aborts and requeues those
   * too.
   */
  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions('close()', options, CLOSE_RULES);
    const consumer = this.#consumer;
    consumer.stop();
    await withDeadline(
      options.force ? 0 : options.timeout,
      () => consumer.abort(),
      () => consumer.ended,
    );
  }

  /** Lets `await using` close the node. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Runs the jobs of a BullMQ queue on this machine. The handle is returned at once; await it to wait until the node is
 * fetching jobs. If workers later cannot start, the node requeues its jobs and stops with an unhandled
 * `WorkerStartError`.
 */
export function work<Callbacks = any>(options: WorkOptions<NoInfer<Callbacks>>): QueueNode & Promise<QueueNode> {
  const queueOptions = checkQueueOptions(
    'work()',
    options,
    { ...POOL_RULES, handler: text, lockTimeout: LOCK_TIMEOUT, key: callback, priority: callback },
    REFUSED,
  );
  checkValue('The `worker` option of work()', options.worker, POOL_RULES.worker);
  const settings = { ...(options as WorkOptions), ...queueOptions };
  const consumer = new QueueConsumer(settings, moduleFactoryOf(settings, { requires: settings.handler }));
  const shutdown =
    settings.signals === false
      ? undefined
      : new ShutdownHandler(consumer, settings.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
  consumer.ended.finally(() => shutdown?.close()).catch(() => undefined);
  const started = consumer.start();
  void started.then(
    () => consumer.ended,
    () => undefined,
  );
  return awaitable(new QueueNode(consumer), started);
}
