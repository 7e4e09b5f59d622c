// Locates bosswork's own files and dependencies, in any process.
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const WORKER_ENTRY = 'bosswork-worker.js';
export const REAPER_ENTRY = 'bosswork-reaper.js';
export const PROGRESS_ENTRY = 'bosswork-progress.js';
export const SERVICE_ENTRY = 'bosswork-service.js';

// The build defines these. Tests import some of the source as it is.
declare const BUILT_VERSION: string | undefined;
declare const IS_COMMONJS: boolean | undefined;

/** The installed package, for code that a bundler has moved. Its workers speak our protocol only if it is our version. */
function installedFile(name: string): string | undefined {
  try {
    const require = createRequire(realpathSync(process.argv[1]));
    const manifest = require.resolve('bosswork/package.json');
    const { version } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string };
    return version === BUILT_VERSION ? join(dirname(manifest), 'dist', name) : undefined;
  } catch {
    return undefined;
  }
}

/** The path of one of bosswork's own built files. Throws if a bundler has moved this code away from them. */
export function ownFile(name: string): string {
  // A bundler that emits CommonJS leaves import.meta empty.
  const base = import.meta.url as string | undefined;
  // The built code stands beside these files, or in cjs/. Tests import this file from src/core/.
  for (const relative of base ? [`../dist/${name}`, `../../dist/${name}`] : []) {
    const path = fileURLToPath(new URL(relative, base));
    if (existsSync(path)) return path;
  }
  const installed = installedFile(name);
  if (installed) return installed;
  throw new Error(
    'bosswork is bundled, and cannot find its own files in node_modules. Mark bosswork external in the bundler ' +
      '(esbuild: --external:bosswork; Vite: ssr.external), and install it where the bundle runs.',
  );
}

let lastRequire: NodeJS.Require | undefined;

/** Finds bosswork's own dependencies, wherever the caller's are. */
export function ownRequire(): NodeJS.Require {
  try {
    const entry = ownFile(WORKER_ENTRY);
    // `require` leaves symlinks, such as pnpm's, unresolved if the last `stat` of this process was of a pipe, such as stdin.
    statSync(entry);
    return (lastRequire = createRequire(entry));
  } catch (error) {
    // A deploy has deleted this installation. The packages that it has loaded are still in Node's cache.
    if (lastRequire) return lastRequire;
    throw error;
  }
}

const loaded = new Map<string, unknown>();

/** Loads a dependency at its first use, so that neither the boss nor a worker pays for one it never needs. */
export function loadPackage(name: string): unknown {
  if (!loaded.has(name)) loaded.set(name, ownRequire()(name));
  return loaded.get(name);
}

/** Runs a CommonJS file that requires nothing, with the globals that our own code has. */
function evaluate(path: string): unknown {
  const module = { exports: {} };
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- `node:vm` cannot name the context that calls it
  (new Function('module', readFileSync(path, 'utf8')) as (module: object) => void)(module);
  return module.exports;
}

/** Loads a dependency that is an ES module only. Our CommonJS build takes a converted copy of it. */
export function loadEsmPackage(name: 'saxen' | 'superjson'): unknown {
  const copy = `packages/${name}.cjs`;
  // Jest runs us in a vm context. Loaded outside it, superjson would not recognize our RegExps and Dates.
  if (!(createRequire instanceof Function) && !loaded.has(name)) loaded.set(name, evaluate(ownFile(copy)));
  return loaded.get(name) ?? loadPackage(typeof IS_COMMONJS !== 'undefined' && IS_COMMONJS ? `./${copy}` : name);
}

export const ownVersion = (): string => (loadPackage('../package.json') as { version: string }).version;
