// Runs in the boss: counts the usable CPUs, respecting cgroup quotas.
import { availableParallelism } from 'node:os';
import { cgroupsOf } from './cgroups.js';

function cpusOf(quota: string, period: string): number {
  const cpus = Number(quota) / Number(period);
  return cpus > 0 ? cpus : Infinity;
}

/** The tightest CPU quota of this process's control group and its parents. Systems without them have none. */
function cpuQuota(root?: string): number {
  const quotas = cgroupsOf('cpu', root).map((group) => {
    const [quota, period] =
      group.version === 2
        ? group.read('cpu.max').split(' ')
        : [group.read('cpu.cfs_quota_us'), group.read('cpu.cfs_period_us')];
    return cpusOf(quota, period);
  });
  return Math.min(...quotas);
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
