// Runs in the worker: applies the V8 settings that the boss has chosen.
import type { V8Flags } from '../wire/messages.js';

/** Milliseconds. A worker that runs one short job gains nothing from the flag, and setting it takes a few. */
const DELAY = 20;

export async function withV8Flags<T>(flags: V8Flags | undefined, load: () => Promise<T>): Promise<T> {
  const { atStart = [], afterLoad } = flags ?? {};
  // Or `fork()` would pass them on to a job's own children.
  process.execArgv = process.execArgv.filter((flag) => !atStart.includes(flag));
  const loaded = await load();
  if (afterLoad) setTimeout(() => process.getBuiltinModule('node:v8').setFlagsFromString(afterLoad), DELAY).unref();
  return loaded;
}
