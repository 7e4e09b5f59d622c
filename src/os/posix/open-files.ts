// This process's limit on open files, and how many it has open.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import type { OpenFiles } from '../types.js';
import { readProc } from './proc.js';

let fromShell: string | undefined;

/** Node has raised its soft limit at its start, and a shell inherits the raised one. */
function limitText(): string | undefined {
  if (process.platform === 'linux') return /^Max open files +(\S+)/m.exec(readProc('self/limits'))?.[1];
  return (fromShell ??= execFileSync('/bin/sh', ['-c', 'ulimit -n'], { encoding: 'utf8', stdio: 'pipe' }));
}

export function openFiles(): OpenFiles | undefined {
  try {
    const limit = Number(limitText());
    if (!(limit > 0)) return undefined;
    return { limit, open: readdirSync(process.platform === 'linux' ? '/proc/self/fd' : '/dev/fd').length };
  } catch {
    return undefined;
  }
}
