// Runs in the boss: the interfaces for starting a worker and exchanging messages with it.
import type { Exit } from '../core/errors.js';
import type { Outcome } from '../core/result.js';
import type { WorkerTree } from '../os/types.js';
import type { FromWorker, ToWorker, WorkerWarning } from '../wire/messages.js';
import type { PipeError } from './pipe-error.js';

/** The boss's channel to one worker: a Node process, a persistent shell, or an inline worker in the boss. */
export interface Transport {
  /** 0 if the process never started. */
  readonly pid: number;
  /** Grows whenever something is read from the worker. */
  readonly reads: number;
  /** Whether a result has begun to arrive. */
  readonly receivingResult: boolean;
  /** What it has started, if that is followed beyond its process group. */
  readonly tree?: WorkerTree;
  send(message: ToWorker): void;
  /**
   * If the lease that holds this sequence number was too large for one write: when its bytes last moved. Otherwise 0.
   */
  lastSent?(seq: number): number;
  /** Once the worker is gone: whether it provably never read the lease that begins with this sequence number. */
  neverRead(seq: number): boolean;
  /** What the outcome of the attempt that has just failed holds beside its error, such as a command's output. */
  failureFields?(): object;
  /** The job that it is about to be sent has failed before, with this outcome. */
  onRetry?(last: Outcome): void;
  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void;
  kill(): void;
}

/** No method is called before the transport has been returned. */
export interface TransportListener {
  message(message: FromWorker): void;
  /** Bytes that are no message have been skipped. The messages before and after them arrive as usual. */
  onJunk(error: PipeError): void;
  /** The worker lives on without one of its pipes. */
  onPipeClosed(error: PipeError): void;
  /** The last call. `error` says why the process never started. */
  onExit(exit: Exit, error?: Error): void;
}

/** One kind of worker, and how to start it. A new worker says `loaded`, is sent `setup`, and says `ready`. */
export interface WorkerFactory {
  /** What messages call the thing that it runs, such as the module's path. */
  readonly name: string;
  /** Whether it takes several jobs at once. Otherwise a lease holds one job. */
  readonly supportsBatching: boolean;
  /** The option to name when a worker retires because of its own size. Default: `maxWorkerMemory`. */
  readonly memoryExitReason?: 'maxWorkerMemory' | 'memoryLimit';
  /** The most descriptors that the boss has open for one worker. Without it, the limit on open files is ignored. */
  readonly descriptors?: number;
  /** `workers` is the size of the pool. */
  start(listener: TransportListener, slot: number, workers: number): Transport;
  /** Gives a warning in the command's way. Default: a process warning. */
  readonly warn?: (message: string) => void;
  onWarning?(warning: WorkerWarning): void;
  /** At least two jobs wait for each worker, and none has finished yet. */
  onBatch?(): void;
  /** Frees what its workers have shared. None is alive, but more may start later. */
  release?(): void;
}
