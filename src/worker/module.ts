// Runs in the worker: loads the user's module and finds its functions.
import { pathToFileURL } from 'node:url';
import { createRequire } from 'node:module';
import { ownFile } from '../installation.js';

export type UserFunction = (...args: unknown[]) => unknown;

export interface WorkerModule {
  handlers: Map<string, UserFunction>;
  setup: UserFunction | undefined;
  teardown: UserFunction | undefined;
}

let typeScriptEnabled: Promise<unknown> | undefined;

/** Imports a user's module, be it ESM, CommonJS or TypeScript. */
export async function importModule(url: string): Promise<Record<string, unknown>> {
  if (/\.([cm]?ts|tsx)$/.test(new URL(url).pathname) && !process.execArgv.some((arg) => /\btsx\b/.test(arg))) {
    await (typeScriptEnabled ??= import(pathToFileURL(createRequire(ownFile('./index.js')).resolve('tsx')).href));
  }
  return (await import(url)) as Record<string, unknown>;
}

/** A module's functions by name. CommonJS shows its exports as fields of the default export. */
export function functionsOf(namespace: Record<string, unknown>): Map<string, UserFunction> {
  const functions = new Map<string, UserFunction>();
  const inner = namespace.default;
  for (const owner of [namespace, Object(inner) === inner ? (inner as object) : {}]) {
    for (const [name, value] of Object.entries(owner)) {
      if (typeof value !== 'function' || name === 'module.exports') continue;
      functions.set(name, owner === namespace ? (value as UserFunction) : (value as UserFunction).bind(owner));
    }
  }
  return functions;
}

export function missingHandler(name: string, handlers: Map<string, unknown>): Error {
  const wanted = name === 'default' ? 'default export' : `handler named ${JSON.stringify(name)}`;
  const found = handlers.size > 0 ? `Its handlers are: ${[...handlers.keys()].join(', ')}.` : 'It exports no handler.';
  const wayOut = handlers.size > 0 ? 'Name one of them as the handler' : 'Add `export default function (data, job) {}`';
  return Object.assign(new Error(`The worker module has no ${wanted}. ${found} ${wayOut}.`), {
    code: 'ERR_UNKNOWN_HANDLER',
  });
}

export async function loadWorkerModule(url: string, requires: string | undefined): Promise<WorkerModule> {
  const handlers = functionsOf(await importModule(url));
  const [setup, teardown] = [handlers.get('setup'), handlers.get('teardown')];
  handlers.delete('setup');
  handlers.delete('teardown');
  if (requires === undefined ? handlers.size === 0 : !handlers.has(requires)) {
    throw missingHandler(requires ?? 'default', handlers);
  }
  return { handlers, setup, teardown };
}
