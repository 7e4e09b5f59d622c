/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { isRecord } from '../../core/checks.js';
import type { PoolControl, PoolExtensions } from '../../pool/extensions.js';
import { CORE_RULES, POOL_RULES, type WorkerOptions } from '../../pool/options.js';
import { BasePool } from '../../pool/base-pool.js';
import { PoolCore } from '../../pool/pool-core.js';
import { DisplayLoader, showsProgress } from '../../display/display-loader.js';
import { progressLinesFor } from '../../display/progress-line-loader.js';
import type { CoreOptions } from '../../pool/types.js';
import type { InputShape } from '../../commands/run/shell-command.js';
import { checkQueueOptions, type QueueOptions } from '../queue-options.js';
import { WARNINGS } from '../warnings.js';
import { QueueProducer } from './queue-producer.js';

/**
 * Options of a remote pool. `timeout`, `retries` and `retryDelay` are sent with each job, and override the node's own.
 */
export interface RemotePoolOptions<Module = any>
  extends QueueOptions, CoreOptions<Module>, Pick<WorkerOptions, 'retryDelay' | 'logger'> {}

const RULES = { ...CORE_RULES, retryDelay: POOL_RULES.retryDelay, logger: POOL_RULES.logger };

const REFUSED = Object.fromEntries(
  Object.keys(POOL_RULES).flatMap((name) =>
    name in RULES ? [] : [[name, 'it belongs to the nodes, so give it to work()']],
  ),
) as Record<string, string>;
REFUSED.maxQueue = 'its jobs wait in Redis, and it cannot tell how many the nodes have room for';

/** Creates the parts of a remote pool. `shape` describes the input records to consumers that run shell commands. */
export function createRemotePool(
  options: RemotePoolOptions,
  extensions: PoolExtensions,
  shape?: InputShape,
): { core: PoolCore; control: PoolControl } {
  const queueOptions = checkQueueOptions('RemotePool', options, RULES, REFUSED);
  const { retryDelay, logger = WARNINGS, onProgress } = options;
  const producer = new QueueProducer({
    ...queueOptions,
    logger,
    retryDelay,
    shape,
    progress: onProgress !== undefined || extensions.observer instanceof DisplayLoader,
  });
  const core = new PoolCore(producer, { ...options }, { owner: { queue: queueOptions.queue } }, extensions);
  producer.onQueueError = (error) => core.fail(error);
  return { core, control: { activity: () => producer.activity(), suspend: (during) => during() } };
}

/** A pool that sends its jobs to a BullMQ queue, for machines that run `work()`. Its results also have a `host`. */
export class RemotePool<Module = any> extends BasePool<Module, Record<never, never>> {
  constructor(options: RemotePoolOptions<NoInfer<Module>> = {}) {
    const given = isRecord(options) ? options : {};
    const observer = showsProgress(given) ? new DisplayLoader() : progressLinesFor(given);
    super(createRemotePool(options as RemotePoolOptions, { observer }).core);
  }
}
