// Runs a program as a container would: as pid 1 of a new pid namespace, with the same files and host name.
import { spawnSync } from 'node:child_process';
import { start, until } from './helpers.ts';
import { childrenOf } from './processes.ts';
import { integrationIf } from './suites.ts';

export const FLAGS = [...(process.getuid() === 0 ? [] : ['--map-root-user']), '--pid', '--kill-child', '--mount-proc'];

/** Like `test`, for one that needs Linux's namespaces and the right to make them. */
export const withNamespaces = integrationIf(spawnSync('unshare', [...FLAGS, '--uts', 'true']).status === 0);

/** Like `node`. `signal` reaches that process itself, and not `unshare`. */
export function nodeInNamespace(args, { host, ...options } = {}) {
  const named = host ? ['--uts', 'sh', '-c', 'hostname "$0" && exec "$@"', host] : [];
  const run = start('unshare', [...FLAGS, ...named, process.execPath, ...args], options);
  const signal = async (name) => process.kill((await until(() => childrenOf(run.pid)[0])).pid, name);
  return Object.assign(run, { signal });
}
