// Runs in the keeper: reports the service's state to systemd, for `Type=notify`. Node cannot write to a Unix datagram
// socket, so systemd's own `systemd-notify` sends each message.
import { execFile } from 'node:child_process';
import { now } from '../../util/clock.js';
import type { ServiceLog } from '../log.js';

const SEND_TIMEOUT = 5000;

export class SystemdNotifier {
  /** Resolves when all messages so far have been sent. */
  sent = Promise.resolve();
  readonly #log: ServiceLog;
  #state: 'starting' | 'ready' | 'stopping' = 'starting';
  #changes = 0;

  constructor(log: ServiceLog) {
    this.#log = log;
  }

  ready(): void {
    if (this.#state === 'stopping') return;
    this.#state = 'ready';
    this.#send('READY=1', `MAINPID=${process.pid}`);
  }

  /** Reports a reload for as long as any change runs. After one that fails, the old workers are still ready. */
  async reloading<Value>(change: () => Promise<Value>): Promise<Value> {
    if (this.#state !== 'ready') return change();
    this.#changes++;
    this.#send('RELOADING=1', `MONOTONIC_USEC=${Math.round(now() * 1000)}`);
    try {
      return await change();
    } finally {
      if (--this.#changes === 0) this.ready();
    }
  }

  stopping(): void {
    if (this.#state !== 'stopping') this.#send('STOPPING=1');
    this.#state = 'stopping';
  }

  #send(...fields: string[]): void {
    if (!process.env.NOTIFY_SOCKET) return;
    const send = (resolve: () => void): void =>
      void execFile('systemd-notify', fields, { cwd: '/', timeout: SEND_TIMEOUT }, (error) => {
        if (error) this.#log.warn({ reason: error.message.trim() }, 'cannot notify systemd');
        resolve();
      });
    this.sent = this.sent.then(() => new Promise(send));
  }
}
