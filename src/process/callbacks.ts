// The boss's side of `job.call`.
import { optionOrFlag } from '../core/option-names.js';
import { decode, encode, encodeError, type Payload } from '../codec/codec.js';
import type { ToWorker } from '../wire/messages.js';

export type Callbacks = Record<string, (...args: unknown[]) => unknown>;

/** Runs a callback, and gives the reply to send. Never rejects. */
export async function handleCall(
  callbacks: Callbacks,
  { call, name, payload }: { call: number; name: string; payload: Payload },
): Promise<ToWorker> {
  const quoted = JSON.stringify(name);
  try {
    if (name in Object.prototype ? !Object.hasOwn(callbacks, name) : typeof callbacks[name] !== 'function') {
      const known = Object.keys(callbacks);
      const advice =
        known.length > 0
          ? `It has: ${known.join(', ')}.`
          : optionOrFlag('Add it to the `callbacks` option.', "Only a script's pool has callbacks.");
      throw new Error(`The boss has no callback named ${quoted}. ${advice}`);
    }
    const reply = await callbacks[name](...(decode(payload) as unknown[]));
    return { type: 'reply', call, ok: true, payload: encode(reply, `the reply of the callback ${quoted}`) };
  } catch (error) {
    return { type: 'reply', call, ok: false, payload: encodeError(error) };
  }
}
