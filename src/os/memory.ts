// Runs in the boss: measures free memory, respecting cgroup limits.
import { spawnSync } from 'node:child_process';
import { freemem, totalmem } from 'node:os';
import { now } from '../util/clock.js';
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

/** Milliseconds between two runs of vm_stat, each of which blocks. */
const VM_STAT_INTERVAL = 250;

/** The bytes that macOS frees on demand and `freemem()` leaves out. Without vm_stat, none. */
function reclaimableOnMacOS(): number {
  const env = { PATH: `${process.env.PATH ?? ''}:/usr/bin` };
  const text = (spawnSync('vm_stat', { env, encoding: 'utf8' }).stdout as string | null) ?? '';
  const pages = [...text.matchAll(/^Pages (?:inactive|purgeable): +(\d+)/gm)].map(([, count]) => Number(count));
  return pages.reduce((sum, count) => sum + count, 0) * Number(/page size of (\d+)/.exec(text)?.[1] ?? 0);
}

/** `process.availableMemory()` would do, but before libuv 1.52 it equals `freemem()` on macOS. */
function macOSReader(): () => number {
  let [reclaimable, readAt] = [0, -Infinity];
  return () => {
    if (now() - readAt > VM_STAT_INTERVAL) [reclaimable, readAt] = [reclaimableOnMacOS(), now()];
    return freemem() + reclaimable;
  };
}

/** Returns a function that gives the bytes that are free now, in the machine or in the container if that has fewer. */
export function freeMemoryReader(root?: string): () => number {
  const limited = cgroupsOf('memory', root).filter((group) => limitOf(group) < totalmem());
  const freeInMachine = process.platform === 'darwin' ? macOSReader() : freemem;
  return () => Math.min(freeInMachine(), ...limited.map(freeIn));
}
