// Runs in the worker: the calls to the boss that await their reply.
import { PendingRequests } from '../util/pending-requests.js';
import { decode, decodeError, encode, type Payload } from '../codec/codec.js';
import type { FromWorker, JobClock } from '../wire/messages.js';

export class Calls {
  readonly #send: (message: FromWorker) => void;
  readonly #pending = new PendingRequests<{ ok: boolean; payload: Payload }>();

  constructor(send: (message: FromWorker) => void) {
    this.#send = send;
  }

  async call(name: string, args: unknown[], clock: JobClock): Promise<unknown> {
    const payload = encode(args, `the arguments of the call to ${JSON.stringify(name)}`, 'args');
    const reply = await this.#pending.request((call) => this.#send({ type: 'call', call, name, payload, ...clock }));
    if (reply.ok) return decode(reply.payload);
    throw decodeError(reply.payload);
  }

  onReply(reply: { call: number; ok: boolean; payload: Payload }): void {
    this.#pending.resolve(reply.call, reply);
  }
}
