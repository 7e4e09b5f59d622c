// Runs in the boss: the error for a worker whose module has written to one of the worker's pipes, or closed one.
import { type Exit, WorkerExitError } from '../core/errors.js';

const ADVICE =
  'Descriptors 3 and 4 connect a worker to its boss. Look for code that uses a descriptor by a fixed number, and have it open a file of its own.';

export class PipeError extends Error {
  readonly what: string;

  constructor(action: 'wrote to' | 'closed', descriptor: number) {
    super(`Code in the worker ${action} descriptor ${descriptor}. ${ADVICE}`);
    this.what = `${action} descriptor ${descriptor}`;
  }

  /** The error of the job that was running. */
  during(id: number, { slot, pid }: { slot: number; pid: number }, exit?: Exit): Error {
    return new WorkerExitError(
      `During job ${id}, code in worker ${slot} (pid ${pid}) ${this.what}, so the worker was replaced. ${ADVICE}`,
      { pid, exitCode: null, signal: null, ...exit },
    );
  }
}
