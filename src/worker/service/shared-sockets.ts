// Runs in a service's worker: gets listening sockets from the boss, over Node's IPC channel, which can carry them.
import {
  type Address,
  SOCKET_MESSAGE,
  type SocketAnswer,
  type SocketHandle,
  type SocketRequest,
} from '../../wire/sockets.js';

export class SharedSockets {
  // Taken now, in case the module replaces it.
  readonly #send = process.send?.bind(process);
  readonly #waiting = new Map<string, (answer: SocketAnswer, handle: SocketHandle | undefined) => void>();
  readonly #held = new Set<string>();

  constructor() {
    (process as NodeJS.EventEmitter).on('internalMessage', (answer: SocketAnswer, handle?: SocketHandle) => {
      if (answer.cmd === SOCKET_MESSAGE) this.#waiting.get(answer.key)?.(answer, handle);
    });
  }

  /** Rejects as `listen()` would. */
  acquire(address: Address): Promise<{ key: string; handle: SocketHandle }> {
    // A worker's second `listen(0)` wants another port, but the same one as the second of every other worker.
    const keyOf = (index: number): string => JSON.stringify([address.host, address.port, index]);
    let index = 0;
    while (this.#held.has(keyOf(index))) index++;
    const key = keyOf(index);
    this.#held.add(key);
    return new Promise((resolve, reject) => {
      this.#waiting.set(key, ({ error }, handle) => {
        this.#waiting.delete(key);
        if (handle) return resolve({ key, handle });
        this.#held.delete(key);
        reject(Object.assign(new Error(error?.message), error));
      });
      this.#tell({ cmd: SOCKET_MESSAGE, key, address });
    });
  }

  release(key: string): void {
    if (this.#held.delete(key)) this.#tell({ cmd: SOCKET_MESSAGE, key });
  }

  #tell(request: SocketRequest): void {
    this.#send?.(request, undefined, undefined, () => undefined);
  }
}
