// Runs in the worker: has tsx compile the TypeScript that is imported from now on.
import Module from 'node:module';
import { pathToFileURL } from 'node:url';
import { loadPackage, ownRequire } from '../core/installation.js';

export const isTypeScript = (path: string): boolean => /\.([cm]?ts|tsx)$/.test(path);

type Resolve = (request: string, parent?: { filename?: string | null }, ...rest: unknown[]) => string;

/** tsx's hooks for `require` cost 80 ms, so they come with the first `require` that involves TypeScript. */
function hookRequireOnDemand(): void {
  const loader = Module as unknown as { _resolveFilename: Resolve };
  const resolve = loader._resolveFilename;
  let hooked = false;
  loader._resolveFilename = function (request, parent, ...rest) {
    if (hooked || !(isTypeScript(request) || isTypeScript(parent?.filename ?? ''))) {
      return resolve.call(this, request, parent, ...rest);
    }
    hooked = true;
    loadPackage('tsx/cjs');
    return loader._resolveFilename(request, parent, ...rest);
  };
}

async function enable(): Promise<void> {
  if (process.execArgv.some((arg) => /\btsx\b/.test(arg))) return;
  const urlOf = (name: string): string => pathToFileURL(ownRequire().resolve(name)).href;
  if ('registerHooks' in Module) return void (await import(urlOf('tsx')));
  // On an older Node, hooks run in a thread. Importing tsx would load all of it here first, and then there again.
  process.setSourceMapsEnabled(true);
  Module.register(urlOf('tsx/esm'), { data: {} });
  hookRequireOnDemand();
}

let enabled: Promise<void> | undefined;

export const enableTypeScript = (): Promise<void> => (enabled ??= enable());
