// Runs in the boss: worker events and their log lines.
import type { EventEmitter } from 'node:events';
import type { Exit } from '../core/errors.js';
import type { Logger } from '../log/logger.js';
import type { IdRange } from '../wire/messages.js';
import { AWAIT_HINT, describeJobs, type WorkerFault } from './worker-fault.js';
import type { ExitReason } from './worker-handle.js';

/** Which worker an event is about. */
export interface WorkerId {
  pid: number;
  slot: number;
}

/** A live worker. */
export interface WorkerInfo extends WorkerId {
  state: 'starting' | 'idle' | 'busy' | 'retiring';
  /** Attempts that it has run, failed ones included. */
  jobsDone: number;
}

/** The events of a pool or a service. */
export interface WorkerEvents {
  /** A process has taken a slot. */
  workerStart: [worker: WorkerId];
  /** It has loaded the module and run `setup`. */
  workerReady: [worker: WorkerId];
  /** It is gone, with all that it spawned. */
  workerExit: [exit: WorkerId & Exit & { reason: ExitReason }];
  /** An error outside any job. With no listener and no logger, it is printed as a process warning. */
  workerError: [error: Error, worker: WorkerId];
}

const ROUTINE: ExitReason[] = ['close', 'jobsPerWorker', 'idleTimeout', 'resize', 'restart', 'retire'];

/** Tells listeners and the log what happens to workers. */
export class Reporter {
  logger: Logger | undefined;
  emitter: EventEmitter<WorkerEvents> | undefined;
  /** Called when a worker that was ready has ended with an error of its module. */
  readonly onFault: (worker: WorkerId, fault: WorkerFault, failedJob: boolean) => void;

  constructor(logger: Logger | undefined, onFault: Reporter['onFault'] = () => undefined) {
    this.logger = logger;
    this.onFault = onFault;
  }

  started({ pid, slot }: WorkerId): void {
    this.logger?.debug({ worker: pid, slot }, 'worker started');
    this.#emit('workerStart', { pid, slot });
  }

  ready({ pid, slot }: WorkerId): void {
    this.logger?.debug({ worker: pid, slot }, 'worker ready');
    this.#emit('workerReady', { pid, slot });
  }

  exited({ pid, slot }: WorkerId, exit: Exit, reason: ExitReason): void {
    this.logger?.[ROUTINE.includes(reason) ? 'debug' : 'info']({ worker: pid, slot, ...exit, reason }, 'worker exited');
    this.#emit('workerExit', { pid, slot, ...exit, reason });
  }

  /** A `transient` error is logged at debug level, since it is reported another way if it persists. */
  failed({ pid, slot }: WorkerId, error: Error, transient = false, recentJobs?: IdRange[]): void {
    this.logger?.[transient ? 'debug' : 'error']({ worker: pid, slot, recentJobs, err: error }, 'worker failed');
    if (this.#emit('workerError', error, { pid, slot }) || this.logger || transient) return;
    const advice = recentJobs ? ` It had just run ${describeJobs(recentJobs)}. ${AWAIT_HINT}` : '';
    process.emitWarning(`Worker ${slot} (pid ${pid}) failed outside any job.${advice}`, {
      type: 'BossworkWarning',
      detail: error.stack,
    });
  }

  #emit<Name extends keyof WorkerEvents>(name: Name, ...args: WorkerEvents[Name]): boolean {
    try {
      return (this.emitter as EventEmitter | undefined)?.emit(name, ...args) ?? false;
    } catch (error) {
      // A listener's error is uncaught as usual, but must not leave the manager half way through a change.
      process.nextTick(() => {
        throw error;
      });
      return true;
    }
  }
}
