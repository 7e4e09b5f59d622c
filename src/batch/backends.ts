// What runs the jobs of a batch: this machine's workers, or a queue.
import type { CommandOutcome } from '../commands/result.js';
import type { ShellCommand } from '../commands/run/shell-command.js';
import { ShellFactory } from '../commands/run/shell-factory.js';
import type { Spools } from '../commands/run/spools.js';
import type { RunStats } from '../display/run-stats.js';
import type { JournalOwner } from '../journal/format.js';
import type { Logger } from '../log/logger.js';
import { causeLineOf } from '../output/cause-line.js';
import type { PoolControl, PoolExtensions } from '../pool/extensions.js';
import type { PoolCore } from '../pool/pool-core.js';
import { createLocalPool } from '../pool/pool.js';
import type { CoreOptions } from '../pool/types.js';
import { Reporter } from '../process/reporter.js';
import { createRemotePool } from '../remote/producer/remote-pool.js';
import type { Batch } from './batch.js';
import { freeMemoryCondition } from './free-memory.js';
import { moduleWorkers } from './module-workers.js';
import type { BatchOptions } from './options.js';

export interface Backend {
  core: PoolCore;
  control: PoolControl;
}

interface Parts {
  logger: Logger;
  stats: RunStats;
  spools: Spools;
  onProgress: CoreOptions['onProgress'];
  extensions: PoolExtensions;
}

/** With -X, the same template and values give another command. */
export const commandOwnerOf = ({ input }: BatchOptions, { text }: ShellCommand): JournalOwner => ({
  command: `${input.fillsCommands ? '-X ' : ''}${text}`,
});

function localBackend({ options, form, reporter }: Batch, parts: Parts): Backend {
  const { logger, stats, spools, onProgress } = parts;
  const { pool, memfree, handler = 'default' } = options;
  const { limits, backOffPer } = form.templates;
  const settings = { ...pool, worker: pool.worker ?? '', signals: false, onProgress, backOffPer };
  const warn = (message: string): void => void (options.quiet || reporter.warn(message));
  const startConditions = memfree ? [freeMemoryCondition(memfree, warn)] : [];
  const retryHooks = {
    lastLineOf: ({ output }: CommandOutcome) => causeLineOf(output, spools.folder)?.line,
    onRetryCancelled: (id: number) => stats.retriesCancelled.add(id),
  };
  const extensions = { ...parts.extensions, limits, startConditions, retryHooks };
  if (form.command) {
    const shells = new ShellFactory({
      command: form.command,
      spools,
      backOffStatus: options.command?.backOffStatus,
      killDetached: pool.killDetached ?? true,
      savesOutcomes: pool.journal !== undefined,
      onLeftovers: (id, failed) => stats.leftovers.add(id, failed),
      warn,
    });
    return createLocalPool(settings, shells, commandOwnerOf(options, form.command), new Reporter(logger), extensions);
  }
  const workers = moduleWorkers(settings, handler, options.showsProgress, extensions, warn);
  const events = new Reporter(logger, (worker, fault, failedJob) => {
    if (!failedJob) stats.outsideJobs.add(worker, fault);
    else if (pool.retries && fault.recentJobs?.length) stats.duringJobs.add(worker, fault);
  });
  return createLocalPool(settings, workers, { module: workers.module }, events, extensions);
}

export function openBackend(batch: Batch, parts: Parts): Backend {
  const { queue, pool, showsProgress } = batch.options;
  if (!queue) return localBackend(batch, parts);
  const onProgress = showsProgress ? parts.onProgress : undefined;
  const options = { ...pool, ...queue, logger: parts.logger, signals: false, onProgress };
  return createRemotePool(options, parts.extensions, batch.form.shape);
}
