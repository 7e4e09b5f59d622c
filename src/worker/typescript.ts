// Runs in the worker: has tsx compile the TypeScript that is imported from now on.
import Module from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../core/errors.js';
import { exists } from '../core/files.js';
import { loadPackage, ownRequire } from '../core/installation.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

type Resolve = (request: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;

/** tsx by its name or by a file of its package, as the value of `--import` or `--require`. */
const TSX_PRELOAD = /(^|=)tsx(\/esm|\/cjs)?$|[\\/]tsx[\\/]dist[\\/]/;

function nearestTsconfig(folder: string): string | undefined {
  const path = join(folder, 'tsconfig.json');
  if (exists(path)) return path;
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

async function register(tsconfig: string | undefined): Promise<void> {
  const urlOf = (name: string): string => pathToFileURL(ownRequire().resolve(name)).href;
  if (!('registerHooks' in Module)) {
    // On an older Node, hooks run in a thread. Importing tsx would load all of it here first, and then there again.
    process.setSourceMapsEnabled(true);
    Module.register(urlOf('tsx/esm'), { data: { tsconfig } });
    return hookRequireOnDemand(tsconfig);
  }
  // This takes no options, but loads 45 ms sooner than the API.
  if (!tsconfig) return void (await import(urlOf('tsx')));
  hookRequire(tsconfig);
  (loadPackage('tsx/esm/api') as { register: (options: object) => void }).register({ tsconfig });
}

/** By tsconfig. A boss that loads modules itself, as with `workers: 0`, may meet several. */
const enabled = new Map<string | undefined, Promise<void>>();

async function enable(tsconfig: string | undefined): Promise<void> {
  if (!tsconfig && process.execArgv.some((arg) => TSX_PRELOAD.test(arg))) return;
  const registered =
    enabled.get(tsconfig) ??
    register(tsconfig).catch((error: unknown) => {
      if (!tsconfig) throw error;
      // What it extends is often a development dependency, and most modules run without it.
      process.emitWarning(`Cannot use ${tsconfig}, so it is ignored: ${messageOf(error)}`);
      return enable(undefined);
    });
  enabled.set(tsconfig, registered);
  await registered;
}

/** Prepares for importing the module at this path, with the tsconfig.json that is nearest to it. */
export const enableTypeScript = (module: string): Promise<void> => enable(tsconfigFor(module));
