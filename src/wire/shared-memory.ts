// Finds the messages that carry a copy of a SharedArrayBuffer, which its sender may believe to be shared.
import { type Payload, sharedPaths } from '../codec/codec.js';
import type { FromWorker, ToWorker, WorkerWarning } from './messages.js';

export function sharedMemoryWarning(message: ToWorker | FromWorker): WorkerWarning | undefined {
  if (!sharedPaths) return undefined;
  const payloads =
    message.type === 'lease' ? message.jobs.map(({ data }) => data) : [(message as { payload?: Payload }).payload];
  for (const payload of payloads) {
    const path = typeof payload === 'object' ? sharedPaths.get(payload) : undefined;
    if (path !== undefined) return { type: 'warning', about: 'sharedMemory', path };
  }
  return undefined;
}
