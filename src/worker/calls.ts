// Runs in the worker: the calls to the boss that await their reply.
import { decode, decodeError, encode, type Payload } from '../wire/codec.js';
import type { FromWorker, Stamp } from '../wire/messages.js';

export class Calls {
  readonly #send: (message: FromWorker) => void;
  readonly #waiting = new Map<number, (reply: { ok: boolean; payload: Payload }) => void>();
  #last = 0;

  constructor(send: (message: FromWorker) => void) {
    this.#send = send;
  }

  async call(name: string, args: unknown[], stamp: Stamp): Promise<unknown> {
    const payload = encode(args, `the arguments of the call to ${JSON.stringify(name)}`, 'args');
    const call = ++this.#last;
    const reply = await new Promise<{ ok: boolean; payload: Payload }>((resolve) => {
      this.#waiting.set(call, resolve);
      this.#send({ type: 'call', call, name, payload, ...stamp });
    });
    if (reply.ok) return decode(reply.payload);
    throw decodeError(reply.payload);
  }

  answer(reply: { call: number; ok: boolean; payload: Payload }): void {
    this.#waiting.get(reply.call)?.(reply);
    this.#waiting.delete(reply.call);
  }
}
