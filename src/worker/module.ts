// Runs in the worker: loads the user's module and finds its functions.
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { codeOf } from '../core/errors.js';
import { enableTypeScript, isTypeScript } from './typescript.js';

export type UserFunction = (...args: unknown[]) => unknown;

export interface WorkerModule {
  handlers: Map<string, UserFunction>;
  setup: UserFunction | undefined;
  teardown: UserFunction | undefined;
}

/** Puts into the message of a loading error what a person needs, since the message is all that some will see. */
function explain(error: unknown, url: string): unknown {
  if (codeOf(error) === 'ERR_MODULE_NOT_FOUND' && !existsSync(new URL(url))) {
    (error as Error).message =
      `Cannot find module ${fileURLToPath(url)}. A relative path starts at the working directory.`;
  }
  if (!(error instanceof SyntaxError)) return error;
  try {
    // Node hides the place of a syntax error in an ES module, until the error passes through `vm`.
    process.getBuiltinModule('node:vm').runInNewContext('throw error', { error });
  } catch {
    const place = /^((?:file:|\/).*:\d+)\n/.exec(error.stack ?? '');
    if (place) error.message += ` (${place[1]})`;
  }
  return error;
}

/** Imports a user's module, be it ESM, CommonJS or TypeScript. */
export async function importModule(url: string): Promise<Record<string, unknown>> {
  if (isTypeScript(new URL(url).pathname)) await enableTypeScript(fileURLToPath(url));
  try {
    return (await import(url)) as Record<string, unknown>;
  } catch (error) {
    throw explain(error, url);
  }
}

/** A module's functions by name. CommonJS shows its exports as fields of the default export. */
export function functionsOf(namespace: Record<string, unknown>): Map<string, UserFunction> {
  const functions = new Map<string, UserFunction>();
  const inner = namespace.default;
  for (const owner of [namespace, Object(inner) === inner ? (inner as object) : {}]) {
    for (const [name, value] of Object.entries<unknown>(owner as Record<string, unknown>)) {
      if (typeof value !== 'function' || name === 'module.exports') continue;
      const plain = value as UserFunction;
      functions.set(name, owner === namespace ? plain : (...args) => Reflect.apply(plain, owner, args));
    }
  }
  return functions;
}

export function missingHandler(name: string, handlers: Map<string, unknown>): Error {
  const wanted = name === 'default' ? 'default export' : `handler named ${JSON.stringify(name)}`;
  const found = handlers.size > 0 ? `Its handlers are: ${[...handlers.keys()].join(', ')}.` : 'It exports no handler.';
  const advice =
    handlers.size > 0
      ? 'Name one with the `handler` option, or --handler'
      : 'Add `export default function (data, job) {}`';
  return Object.assign(new Error(`The worker module has no ${wanted}. ${found} ${advice}.`), {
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
