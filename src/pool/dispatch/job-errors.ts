// Runs in the boss: the errors for a job that timed out, can never settle, or lost its worker.
import { type Exit, MemoryLimitError, SerializationError, TimeoutError, WorkerExitError } from '../../core/errors.js';
import { optionName, optionOrFlag } from '../../core/option-names.js';
import { describeExit, type WorkerHandle } from '../../process/worker-handle.js';
import { formatDuration } from '../../util/clock.js';
import type { PoolJob } from '../queue/job.js';
import { describeExcess, type MemoryExcess } from './memory-errors.js';

/** The most other jobs that a message names. */
const MAX_NAMED = 20;

export function timeoutError({ id, settings }: PoolJob, { slot, pid }: WorkerHandle, replaced: boolean): Error {
  const worker = replaced ? `, so worker ${slot} (pid ${pid}) was replaced` : ` on worker ${slot} (pid ${pid})`;
  return new TimeoutError(
    `Job ${id} ran longer than its ${optionName('timeout')} of ${formatDuration(settings.timeout)}${worker}. Raise ${optionName('timeout')} if the job needs longer.`,
  );
}

/** For one of several jobs that were running on a worker that died, was too large, or had its event loop blocked. */
export function sharedFailureError(
  job: PoolJob,
  ids: number[],
  { slot, pid, fault }: WorkerHandle,
  { blocked, timedOut, excess, ...exit }: Exit & { blocked: boolean; timedOut: boolean; excess?: MemoryExcess },
): Error {
  const otherJobs = ids.filter((id) => id !== job.id);
  const more = otherJobs.length > MAX_NAMED ? ` and ${otherJobs.length - MAX_NAMED} more` : '';
  const others = `${otherJobs.length === 1 ? 'job' : 'jobs'} ${otherJobs.slice(0, MAX_NAMED).join(', ')}${more}`;
  const crash = fault ? `was ended by an uncaught error (${fault.message})` : describeExit(exit);
  const end = excess ? describeExcess(excess) : blocked ? 'was killed because its event loop was blocked' : crash;
  const what = `worker ${slot} (pid ${pid}) ${end}`;
  const lead = timedOut
    ? `Job ${job.id} ran longer than its ${optionName('timeout')} of ${formatDuration(job.settings.timeout)}, and ${what}.`
    : `During job ${job.id}, ${what}.`;
  const message = `${lead} It was also running ${others}, and it is not known which job was the cause. Set ${optionName('retries')} to retry each alone.`;
  const error = timedOut
    ? new TimeoutError(message)
    : excess
      ? new MemoryLimitError(message, excess)
      : new WorkerExitError(message, { pid, ...exit, ...(fault && { cause: fault }) });
  return Object.assign(error, { otherJobs });
}

export function unsettledError({ id }: PoolJob, { slot, pid }: WorkerHandle): Error {
  const error = new Error(
    `Job ${id} can never end: its promise is pending, and nothing is left that could resolve or reject it. Worker ${slot} ` +
      `(pid ${pid}) was replaced. Look for a \`resolve\` or a callback that is never called, or an event that never comes.`,
  );
  return Object.assign(error, { code: 'ERR_JOB_UNSETTLED' });
}

function adviceFor({ signal }: Exit): string {
  if (!signal) return 'Look for a call of process.exit() in the handler or a library, and throw instead.';
  if (signal === 'SIGABRT')
    return `Give workers more with ${optionOrFlag('`execArgv: ["--max-old-space-size=…"]`', 'NODE_OPTIONS=--max-old-space-size=…')}, or use smaller jobs.`;
  if (signal === 'SIGKILL')
    return `Lower ${optionName('workers')} if memory is short, or set ${optionName('retries')} to retry such a job.`;
  return `Set ${optionName('retries')} to retry such a job.`;
}

export function exitError({ id }: PoolJob, { slot, pid, fault }: WorkerHandle, exit: Exit): Error {
  // `job.progress` threw it from a timer or a listener.
  if (fault instanceof SerializationError) return fault;
  const during = `During job ${id}, worker ${slot} (pid ${pid})`;
  if (!fault) return new WorkerExitError(`${during} ${describeExit(exit)}. ${adviceFor(exit)}`, { pid, ...exit });
  const error = new WorkerExitError(
    `${during} was ended by an uncaught error: ${fault.message}\n` +
      'An earlier job on that worker may be the cause, through a timer or a promise that it left behind. ' +
      'Look for a missing `await`, `catch` or `error` listener.',
    { pid, ...exit, cause: fault },
  );
  error.stack = `${error.name}: ${error.message}\nCaused by: ${fault.stack}`;
  return error;
}
