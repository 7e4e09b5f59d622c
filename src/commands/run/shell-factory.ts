// The worker factory for `--command`.
import type { Transport, TransportListener, WorkerFactory } from '../../process/transport.js';
import { type ShellOptions, ShellTransport } from './shell-transport.js';

/** Starts workers that are persistent shells and run one command per job. */
export class ShellFactory implements WorkerFactory {
  readonly name: string;
  readonly supportsBatching = false;
  /** Two pipes, three FIFOs that are each opened twice, and two spool files. */
  readonly descriptors = 10;
  /** Called when commands cannot go on, as on a full disk. The dispatcher sets it. */
  onCannotContinue: (error: Error) => void = () => undefined;
  readonly warn: WorkerFactory['warn'];
  readonly #options: ShellOptions;

  constructor(options: ShellOptions & Pick<WorkerFactory, 'warn'>) {
    this.warn = options.warn;
    this.name = options.command.shell.path;
    this.#options = options;
  }

  start(listener: TransportListener): Transport {
    return new ShellTransport(this.#options, listener, (error) => this.onCannotContinue(error));
  }
}
