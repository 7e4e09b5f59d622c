// Runs in the boss: counts the usable CPUs, respecting cgroup quotas.
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

function cpusOf(quota: string, period: string): number {
  const cpus = Number(quota) / Number(period);
  return cpus > 0 ? cpus : Infinity;
}

/** The tightest CPU quota of this process's control group and its parents. Systems without them have none. */
export function cpuQuota(root = '/'): number {
  let least = Infinity;
  for (const [, controllers, path] of read(join(root, 'proc/self/cgroup')).matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    if (controllers !== '' && !controllers.split(',').includes('cpu')) continue;
    for (let group = path, last = ''; group !== last; last = group, group = dirname(group)) {
      const file = (name: string): string => read(join(root, 'sys/fs/cgroup', controllers, group, name));
      const [quota, period] =
        controllers === '' ? file('cpu.max').split(' ') : [file('cpu.cfs_quota_us'), file('cpu.cfs_period_us')];
      least = Math.min(least, cpusOf(quota, period));
    }
  }
  return least;
}

/** Node 20's `availableParallelism` ignores a container's quota. A part of a CPU counts as one. */
export function usableCpus(root?: string, cores = availableParallelism()): number {
  return Math.min(cores, Math.ceil(cpuQuota(root)));
}

/** A number of workers as people type it: `4`, or `50%` of the CPUs. */
export function workerCountOf(text: string): number | undefined {
  if (/^\d{1,6}(\.\d+)?%$/.test(text)) return Math.max(1, Math.round((parseFloat(text) / 100) * usableCpus()));
  return /^\d{1,6}$/.test(text) ? Number(text) : undefined;
}
