/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import { BasePool } from '../pool/base-pool.js';
import { Intake } from '../pool/intake.js';
import { type CrewOptions, INTAKE_RULES, POOL_RULES } from '../pool/options.js';
import type { IntakeOptions } from '../pool/types.js';
import type { InputShape } from '../shell/shell-kind.js';
import { checkQueueOptions, type QueueOptions, WARNINGS } from './redis.js';
import { Submitter } from './submitter.js';

/** Options of a remote pool. `timeout`, `retries` and `retryDelay` travel with each job, and hold over the node's own. */
export interface RemotePoolOptions<Module = any>
  extends QueueOptions, IntakeOptions<Module>, Pick<CrewOptions, 'retryDelay' | 'logger'> {}

const RULES = { ...INTAKE_RULES, retryDelay: POOL_RULES.retryDelay, logger: POOL_RULES.logger };

const REFUSED = Object.fromEntries(
  Object.keys(POOL_RULES).flatMap((name) =>
    name in RULES ? [] : [[name, 'it belongs to the nodes, so give it to work()']],
  ),
) as Record<string, string>;

/** The two halves of a remote pool. `shape` tells a node that runs commands what the records are like. */
export function assembleRemote(
  options: RemotePoolOptions,
  shape?: InputShape,
): { intake: Intake; submitter: Submitter } {
  const { url, queue } = checkQueueOptions('RemotePool', options, RULES, REFUSED);
  const { retryDelay, logger = WARNINGS, onProgress } = options;
  const submitter = new Submitter({
    url,
    queue,
    logger,
    retryDelay,
    shape,
    progress: onProgress !== undefined,
  });
  const intake = new Intake(submitter, { ...options }, { queue });
  submitter.onBroken = (error) => intake.fail(error);
  return { intake, submitter };
}

/** A pool whose jobs run on the machines that `work()` on a BullMQ queue. Its records also have the `host`. */
export class RemotePool<Module = any> extends BasePool<Module, Record<never, never>> {
  constructor(options: RemotePoolOptions<NoInfer<Module>> = {}) {
    super(assembleRemote(options as RemotePoolOptions).intake);
  }
}
