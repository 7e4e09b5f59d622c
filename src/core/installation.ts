// Locates bosswork's own files and dependencies, in any process.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

export const WORKER_ENTRY = 'bosswork-worker.js';
export const REAPER_ENTRY = 'bosswork-reaper.js';
export const PROGRESS_ENTRY = 'bosswork-progress.js';
export const SERVICE_ENTRY = 'bosswork-service.js';

/** The path of one of bosswork's own built files. Throws if a bundler has moved this code away from them. */
export function ownFile(name: string): string {
  // A bundler that emits CommonJS leaves import.meta empty.
  const base = import.meta.url as string | undefined;
  // The built code stands beside these files. Tests import this file from src/core/.
  for (const relative of base ? [`../dist/${name}`, `../../dist/${name}`] : []) {
    const path = fileURLToPath(new URL(relative, base));
    if (existsSync(path)) return path;
  }
  throw new Error(
    'bosswork cannot find its own files, which happens when it is bundled. ' +
      'Mark bosswork external in the bundler (esbuild: --external:bosswork).',
  );
}

/** Finds bosswork's own dependencies, wherever the caller's are. */
export function ownRequire(): NodeJS.Require {
  return createRequire(ownFile(WORKER_ENTRY));
}

/** Loads a dependency at its first use, so that neither the boss nor a worker pays for one it never needs. */
export function loadPackage(name: string): unknown {
  return ownRequire()(name);
}

export const ownVersion = (): string => (loadPackage('../package.json') as { version: string }).version;
