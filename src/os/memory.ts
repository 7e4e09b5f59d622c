// Runs in the boss: measures free memory, respecting cgroup limits.
import { freemem, totalmem } from 'node:os';
import { type Cgroup, cgroupsOf } from './cgroups.js';

const FILES = {
  1: { limit: 'memory.limit_in_bytes', usage: 'memory.usage_in_bytes', cache: /^total_(?:in)?active_file (\d+)$/gm },
  2: { limit: 'memory.max', usage: 'memory.current', cache: /^(?:in)?active_file (\d+)$/gm },
};

const limitOf = (group: Cgroup): number => Number(group.read(FILES[group.version].limit)) || Infinity;

/** Cached files count as free, since the kernel drops them on demand. `process.availableMemory()` counts them as used. */
function freeIn(group: Cgroup): number {
  const { usage, cache } = FILES[group.version];
  const cached = [...group.read('memory.stat').matchAll(cache)].reduce((sum, [, bytes]) => sum + Number(bytes), 0);
  return Math.max(0, limitOf(group) - Number(group.read(usage)) + cached);
}

/** Returns a function that gives the bytes that are free now, in the machine or in the container if that has fewer. */
export function freeMemoryReader(root?: string): () => number {
  const limited = cgroupsOf('memory', root).filter((group) => limitOf(group) < totalmem());
  return () => Math.min(freemem(), ...limited.map(freeIn));
}
