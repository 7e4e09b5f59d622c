// Runs in a service's worker.
import type { EventEmitter } from 'node:events';

/**
 * Listens to an event only while the module does. For events such as `upgrade` and `unhandledRejection`, any listener
 * at all turns off what Node does by default.
 */
export function observe(emitter: EventEmitter, event: string, listener: Parameters<EventEmitter['on']>[1]): void {
  emitter.on('newListener', (name, added) => {
    if (name === event && added !== listener && emitter.listenerCount(event) === 0) emitter.on(event, listener);
  });
  emitter.on('removeListener', (name) => {
    if (name === event && emitter.listenerCount(event) === 1) emitter.off(event, listener);
  });
  if (emitter.listenerCount(event) > 0) emitter.prependListener(event, listener);
}
