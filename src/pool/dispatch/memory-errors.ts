// Runs in the boss: the errors for a worker that has used more than the `memoryLimit`.
import { MemoryLimitError } from '../../core/errors.js';
import { optionName, optionOrFlag } from '../../core/option-names.js';
import type { WorkerId } from '../../process/reporter.js';

/** In bytes. */
export interface MemoryExcess {
  memory: number;
  limit: number;
}

const MIB = 2 ** 20;

const formatSize = (bytes: number, round: (value: number) => number): string =>
  bytes < MIB ? `${round(bytes)} bytes` : `${round((bytes / MIB) * 10) / 10} MiB`;

/** The end of a sentence whose subject is the worker. The figures are rounded apart, so that they never look equal. */
export const describeExcess = ({ memory, limit }: MemoryExcess): string =>
  `was killed because it used ${formatSize(memory, Math.ceil)} with its child processes, ` +
  `more than the ${optionName('memoryLimit')} of ${formatSize(limit, Math.floor)}`;

export function jobMemoryError({ id }: { id: number }, { slot, pid }: WorkerId, excess: MemoryExcess): Error {
  return new MemoryLimitError(
    `During job ${id}, worker ${slot} (pid ${pid}) ${describeExcess(excess)}. Raise ${optionName('memoryLimit')} if the job needs more.`,
    excess,
  );
}

/** For a worker that was running no job. */
export function workerMemoryError(hasRunJobs: boolean, excess: MemoryExcess): Error {
  const message = hasRunJobs
    ? `The worker ${describeExcess(excess)}. Look at \`teardown\`, and for work that goes on after its job has ended.`
    : `Before its first job, the worker ${describeExcess(excess)}. Raise ${optionOrFlag('`memoryLimit`, which is in bytes', '--memory-limit, which takes a size such as 512M')}.`;
  return new MemoryLimitError(message, excess);
}
