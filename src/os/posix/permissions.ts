// Runs in the boss: what a worker's start needs under Node's permission model, whose own errors may name no flag.
import { warn } from '../../util/warning.js';

let hasWarned = false;

/** Throws if no process may be spawned. `searchesProcesses` says whether the worker's descendants are to be found. */
export function checkPermissions(searchesProcesses: boolean): void {
  const permission = process.permission as NodeJS.ProcessPermission | undefined;
  if (!permission) return;
  if (!permission.has('child'))
    throw new Error("Node's permission model forbids child processes. Start Node with --allow-child-process.");
  if (hasWarned || !searchesProcesses || process.platform !== 'linux' || permission.has('fs.read', '/proc/1')) return;
  hasWarned = true;
  warn(
    "Node's permission model hides /proc, so a process that leaves its worker's process group can outlive the run. " +
      'Start Node with --allow-fs-read=/proc.',
  );
}
