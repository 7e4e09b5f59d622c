import type { ServeOptions } from '../options.js';

/** A script that calls `serve()` keeps its process title, unless it sets `name`. */
export function setTitleAndUmask({ name, umask }: ServeOptions, role: 'boss' | 'keeper', isCli: boolean): void {
  if (name !== undefined || isCli) process.title = `${name ?? 'bosswork'}: ${role}`;
  if (umask !== undefined) process.umask(umask);
}
