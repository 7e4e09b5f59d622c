// Runs in the boss: the errors for a job that timed out, can never settle, or lost its worker.
import { type Exit, SerializationError, TimeoutError, WorkerExitError } from '../../core/errors.js';
import { describeExit, type WorkerHandle } from '../../process/worker-handle.js';
import { formatDuration } from '../../util/clock.js';
import type { PoolJob } from '../queue/job.js';

export function timeoutError({ id, settings }: PoolJob, { slot, pid }: WorkerHandle): Error {
  return new TimeoutError(
    `Job ${id} ran longer than its \`timeout\` of ${formatDuration(settings.timeout)}, so worker ${slot} (pid ${pid}) ` +
      'was replaced. Raise `timeout` if the job needs longer.',
  );
}

export function unsettledError({ id }: PoolJob, { slot, pid }: WorkerHandle): Error {
  const error = new Error(
    `Job ${id} can never end: its promise is pending, and nothing is left that could resolve or reject it. Worker ${slot} ` +
      `(pid ${pid}) was replaced. Look for a \`resolve\` or a callback that is never called, or an event that never comes.`,
  );
  return Object.assign(error, { code: 'ERR_JOB_UNSETTLED' });
}

export function exitError({ id }: PoolJob, { slot, pid, fault }: WorkerHandle, exit: Exit): Error {
  // `job.progress` threw it from a timer or a listener.
  if (fault instanceof SerializationError) return fault;
  const during = `During job ${id}, worker ${slot} (pid ${pid})`;
  if (!fault) {
    const advice =
      exit.signal === 'SIGABRT'
        ? 'Give workers more with `execArgv: ["--max-old-space-size=…"]`, or use smaller jobs.'
        : exit.signal
          ? 'Set `retries` to retry such a job.'
          : 'A handler should return or throw, not call process.exit().';
    return new WorkerExitError(`${during} ${describeExit(exit)}. ${advice}`, { pid, ...exit });
  }
  const error = new WorkerExitError(
    `${during} was ended by an uncaught error: ${fault.message}\n` +
      'An earlier job on that worker may be the cause, through a timer or a promise that it left behind.',
    { pid, ...exit, cause: fault },
  );
  error.stack = `${error.name}: ${error.message}\nCaused by: ${fault.stack}`;
  return error;
}
