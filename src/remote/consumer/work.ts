/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { EventEmitter } from 'node:events';
import { awaitable } from '../../util/awaitable.js';
import { check, checkOptions, checkValue, text } from '../../core/checks.js';
import { withDeadline } from '../../util/clock.js';
import { moduleFactoryOf } from '../../pool/pool.js';
import { CLOSE_RULES, DEFAULT_SHUTDOWN_TIMEOUT, POOL_RULES, type PoolOptions } from '../../pool/options.js';
import type { PoolStats } from '../../pool/stats.js';
import type { CloseOptions } from '../../pool/types.js';
import { ShutdownHandler } from '../../process/shutdown-handler.js';
import type { WorkerEvents, WorkerInfo } from '../../process/reporter.js';
import { QueueConsumer } from './queue-consumer.js';
import { checkQueueOptions, type QueueOptions } from '../redis.js';

const SUBMITTERS = ['journal', 'stopOnError', 'onResult', 'onProgress'] as const;
const REFUSED = Object.fromEntries(
  SUBMITTERS.map((name) => [name, 'it belongs to the submitter, so give it to RemotePool']),
);

export const LOCK_TIMEOUT = check(
  'a number of milliseconds from 1,000',
  (value) => Number.isFinite(value) && (value as number) >= 1000,
);

/** Options of a node: those of a pool, and the queue. */
export interface WorkOptions<Callbacks = any>
  extends QueueOptions, Omit<PoolOptions<any, Callbacks>, (typeof SUBMITTERS)[number]> {
  /** The export that runs jobs which name none. Default: the default export. */
  handler?: string;
  /** Milliseconds of silence from this node after which its jobs go to others. Default: 30,000. */
  lockTimeout?: number;
}

/** A local pool that takes its jobs from a queue. It keeps the script alive until it is closed. */
export class QueueNode extends EventEmitter<WorkerEvents> {
  readonly #node: QueueConsumer;

  /** @internal */
  constructor(node: QueueConsumer) {
    super();
    this.#node = node;
    node.reporter.emitter = this;
  }

  /** The live workers, by slot. */
  get workers(): WorkerInfo[] {
    return this.#node.dispatcher.manager.describe();
  }

  /** Counts of this node's jobs and workers, and percentiles of wait and run times. */
  stats(): PoolStats {
    return this.#node.dispatcher.stats();
  }

  /** Hands back unstarted jobs, and finishes the rest. With `force`, or after `timeout`, those go back too. */
  async close(options: CloseOptions = {}): Promise<void> {
    checkOptions('close()', options, CLOSE_RULES);
    const node = this.#node;
    node.stop();
    await withDeadline(
      options.force ? 0 : options.timeout,
      () => node.abort(),
      () => node.ended,
    );
  }

  /** Lets `await using` close the node. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Runs the jobs of a BullMQ queue on this machine. The handle is returned at once; await it to wait until the node takes
 * jobs. If workers later cannot start, the node hands back its jobs and stops with an unhandled `WorkerStartError`.
 */
export function work<Callbacks = any>(options: WorkOptions<NoInfer<Callbacks>>): QueueNode & Promise<QueueNode> {
  const place = checkQueueOptions(
    'work()',
    options,
    { ...POOL_RULES, handler: text, lockTimeout: LOCK_TIMEOUT },
    REFUSED,
  );
  checkValue('The `worker` option of work()', options.worker, POOL_RULES.worker);
  const own = { ...(options as WorkOptions), ...place };
  const node = new QueueConsumer(own, moduleFactoryOf(own, { requires: own.handler }));
  const interruption =
    own.signals === false ? undefined : new ShutdownHandler(node, own.shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
  node.ended.finally(() => interruption?.close()).catch(() => undefined);
  const started = node.start();
  void started.then(
    () => node.ended,
    () => undefined,
  );
  return awaitable(new QueueNode(node), started);
}
