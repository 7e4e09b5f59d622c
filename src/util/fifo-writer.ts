// Writes to a FIFO without blocking, since a process that waits in write(2) for a stalled reader handles no signals.
import { fstatSync } from 'node:fs';
import { Socket } from 'node:net';

const writers = new Set<FifoWriter>();

export class FifoWriter {
  readonly #socket: Socket;

  /** Takes over the descriptor if it is a FIFO's. */
  static of(descriptor: number, onError: (error: Error) => void): FifoWriter | undefined {
    const isFifo = process.platform !== 'win32' && fstatSync(descriptor).isFIFO();
    return isFifo ? new FifoWriter(descriptor, onError) : undefined;
  }

  private constructor(descriptor: number, onError: (error: Error) => void) {
    this.#socket = new Socket({ fd: descriptor, readable: false, writable: true }).on('error', onError);
    writers.add(this);
  }

  /** Bytes that wait for room in the FIFO. */
  get unwritten(): number {
    return this.#socket.writableLength;
  }

  /** Whether a write has failed, which has closed the descriptor. */
  get isBroken(): boolean {
    return this.#socket.destroyed;
  }

  write(output: string | Buffer): void {
    this.#socket.write(output);
  }

  /** Resolves once all is written, or the error has been reported. */
  drained(): Promise<void> {
    return new Promise((resolve) => this.#socket.write('', (error) => (error ? setImmediate(resolve) : resolve())));
  }

  async close(): Promise<void> {
    await this.drained();
    this.#socket.destroy();
    writers.delete(this);
  }
}

/** Resolves once every FIFO has taken all that was written to it. */
export const fifosDrained = (): Promise<unknown> => Promise.all([...writers].map((writer) => writer.drained()));
