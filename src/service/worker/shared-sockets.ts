// Runs in a service's worker: gets listening sockets from the boss, over Node's IPC channel, which can carry them.
import {
  type Address,
  SOCKET_MESSAGE,
  type SocketReply,
  type SocketHandle,
  type SocketRequest,
} from '../../wire/sockets.js';

export class SharedSockets {
  // Saved now, in case the module replaces `process.send`.
  readonly #send = process.send?.bind(process);
  readonly #waiting = new Map<string, (reply: SocketReply, handle: SocketHandle | undefined) => void>();
  readonly #acquired = new Set<string>();
  #keepsOpen = false;

  constructor() {
    (process as NodeJS.EventEmitter).on('internalMessage', (reply: SocketReply, handle?: SocketHandle) => {
      if (reply.cmd === SOCKET_MESSAGE) this.#waiting.get(reply.key)?.(reply, handle);
    });
  }

  /** Rejects as `listen()` would. */
  acquire(address: Address): Promise<{ key: string; handle: SocketHandle }> {
    // Each `listen(0)` in a worker needs its own port, and the nth call must get the same port in every worker.
    const keyOf = (index: number): string => JSON.stringify([address.host, address.port, index]);
    let index = 0;
    while (this.#acquired.has(keyOf(index))) index++;
    const key = keyOf(index);
    this.#acquired.add(key);
    return this.request(key, address).then(
      (handle) => ({ key, handle }),
      (error: unknown) => {
        this.#acquired.delete(key);
        throw error;
      },
    );
  }

  /** Gets a handle of the socket with this key. Each call gives a new one, which does not accept yet. */
  request(key: string, address: Address): Promise<SocketHandle> {
    return new Promise((resolve, reject) => {
      this.#waiting.set(key, ({ error }, handle) => {
        this.#waiting.delete(key);
        if (handle) resolve(handle);
        else reject(Object.assign(new Error(error?.message), error));
      });
      this.#sendRequest({ cmd: SOCKET_MESSAGE, key, address });
    });
  }

  /** The worker is about to end. If the module closes its servers now, their sockets stay open for the next worker. */
  keepOpen(): void {
    this.#keepsOpen = true;
  }

  release(key: string): void {
    if (this.#acquired.delete(key) && !this.#keepsOpen) this.#sendRequest({ cmd: SOCKET_MESSAGE, key });
  }

  #sendRequest(request: SocketRequest): void {
    this.#send?.(request, undefined, undefined, () => undefined);
  }
}
