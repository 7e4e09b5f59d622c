import type { Exit } from '../errors.js';
import type { FromWorker, ToWorker } from '../wire/messages.js';
import type { ProcessTree } from './process-tree.js';

/** The boss's line to one worker, be it a Node process, a kept shell or the boss itself. */
export interface Link {
  /** 0 if the process never started. */
  readonly pid: number;
  /** Grows whenever something is read from the worker. */
  readonly reads: number;
  /** Whether an answer has begun to arrive. */
  readonly answering: boolean;
  /** What it has started, if that is followed beyond its process group. */
  readonly tree?: ProcessTree;
  send(message: ToWorker): void;
  /** If the lease that holds this ticket was too large for one write: when its bytes last moved. Otherwise 0. */
  lastSent?(ticket: number): number;
  /** Once the worker is gone: whether it provably never read the lease that begins with this ticket. */
  neverRead(ticket: number): boolean;
  signal(signal: NodeJS.Signals, whom: 'worker' | 'group'): void;
  kill(): void;
}

/** Neither method is called before the link has been returned. */
export interface LinkListener {
  message(message: FromWorker): void;
  /** The last call. `error` says why the process never started. */
  gone(exit: Exit, error?: Error): void;
}

/** One kind of worker, and how to start it. A new worker says `loaded`, is sent `setup`, and says `ready`. */
export interface WorkerKind {
  /** What messages call the thing that it runs, such as the module's path. */
  readonly name: string;
  /** What a journal knows it by. */
  readonly task: { module: string } | { command: string };
  /** Whether it takes several jobs at once. Otherwise a lease holds one job. */
  readonly batches: boolean;
  launch(listener: LinkListener): Link;
}
