// Runs in the worker: has tsx compile the TypeScript that is imported from now on.
import { existsSync } from 'node:fs';
import Module from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../core/errors.js';
import { loadPackage, ownRequire } from '../core/installation.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

type Resolve = (request: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;

/** tsx by its name or by a file of its package, as the value of `--import` or `--require`. */
const TSX_PRELOAD = /(^|=)tsx(\/esm|\/cjs)?$|[\\/]tsx[\\/]dist[\\/]/;

function nearestTsconfig(folder: string): string | undefined {
  const path = join(folder, 'tsconfig.json');
  if (existsSync(path)) return path;
  return dirname(folder) === folder ? undefined : nearestTsconfig(dirname(folder));
}

/** Undefined where tsx chooses well by itself: it takes TSX_TSCONFIG_PATH, or else the working directory's. */
function tsconfigFor(module: string): string | undefined {
  if (process.env.TSX_TSCONFIG_PATH) return undefined;
  const own = nearestTsconfig(dirname(module));
  return own === nearestTsconfig(process.cwd()) ? undefined : own;
}

function hookRequire(tsconfig: string | undefined): void {
  const { register } = loadPackage('tsx/cjs/api') as { register: () => void };
  if (!tsconfig) return register();
  // These hooks have no option for it. The variable must not stay, or a job's own children would inherit it.
  process.env.TSX_TSCONFIG_PATH = tsconfig;
  try {
    register();
  } finally {
    delete process.env.TSX_TSCONFIG_PATH;
  }
}

/** tsx's hooks for `require` cost 80 ms, so they come with the first `require` that involves TypeScript. */
function hookRequireOnDemand(tsconfig: string | undefined): void {
  const loader = Module as unknown as { _resolveFilename: Resolve };
  const resolve = loader._resolveFilename;
  let hooked = false;
  loader._resolveFilename = function (request, parent, ...rest) {
    if (hooked || !(isTypeScript(request) || isTypeScript(parent?.filename ?? ''))) {
      return resolve.call(this, request, parent, ...rest);
    }
    hooked = true;
    hookRequire(tsconfig);
    return loader._resolveFilename(request, parent, ...rest);
  };
}

function register(tsconfig: string | undefined): void {
  if ('registerHooks' in Module) {
    hookRequire(tsconfig);
    (loadPackage('tsx/esm/api') as { register: (options: object) => void }).register({ tsconfig });
    return;
  }
  // On an older Node, hooks run in a thread. Importing tsx would load all of it here first, and then there again.
  process.setSourceMapsEnabled(true);
  Module.register(pathToFileURL(ownRequire().resolve('tsx/esm')).href, { data: { tsconfig } });
  hookRequireOnDemand(tsconfig);
}

/** A boss that loads modules itself, as with `workers: 0`, may meet several. */
const registered = new Set<string | undefined>();

function enable(tsconfig: string | undefined): void {
  if (registered.has(tsconfig)) return;
  if (!tsconfig && process.execArgv.some((arg) => TSX_PRELOAD.test(arg))) return;
  registered.add(tsconfig);
  try {
    register(tsconfig);
  } catch (error) {
    if (!tsconfig) throw error;
    // What it extends is often a development dependency, and most modules run without it.
    process.emitWarning(`Cannot use ${tsconfig}, so it is ignored: ${messageOf(error)}`);
    enable(undefined);
  }
}

/** Prepares for importing the module at this path, with the tsconfig.json that is nearest to it. */
export const enableTypeScript = (module: string): void => enable(tsconfigFor(module));
