// Runs in the boss: finds the control groups that limit this process. Only Linux has them.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export interface Cgroup {
  version: 1 | 2;
  /** The content of one of its files, or '' if it has no such file. */
  read(name: string): string;
}

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** This process's control group and its parents. */
export function cgroupsOf(controller: 'cpu' | 'memory', root = '/'): Cgroup[] {
  const groups: Cgroup[] = [];
  for (const [, controllers, path] of read(join(root, 'proc/self/cgroup')).matchAll(/^\d+:([^:]*):(\/.*)$/gm)) {
    if (controllers !== '' && !controllers.split(',').includes(controller)) continue;
    for (let group = path, last = ''; group !== last; last = group, group = dirname(group)) {
      const folder = join(root, 'sys/fs/cgroup', controllers, group);
      groups.push({ version: controllers === '' ? 2 : 1, read: (name) => read(join(folder, name)) });
    }
  }
  return groups;
}
