// Warns of a listener for an event that other pools have, and that a pool here never emits.
import type { EventEmitter } from 'node:events';
import { warn } from '../util/warning.js';

const INSTEAD = new Map<string | symbol, string>([
  ...['result', 'completed', 'done', 'failed'].map((name) => [name, 'Use the `onResult` option.'] as const),
  ...['progress', 'message'].map((name) => [name, 'Use the `onProgress` option.'] as const),
  ...['drain', 'needsDrain'].map((name) => [name, 'Use map(), or the `maxQueue` option.'] as const),
]);

export function warnOfSilentEvents(pool: EventEmitter): void {
  pool.on('newListener', (name: string | symbol) => {
    const advice = INSTEAD.get(name);
    if (advice && pool.listenerCount(name) === 0) warn(`A pool never emits '${String(name)}'. ${advice}`);
  });
}
