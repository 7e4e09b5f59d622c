// Runs in the worker: loads the user's module and finds its functions.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { optionOrFlag } from '../core/option-names.js';
import { codeOf } from '../core/errors.js';
import { enableTypeScript, isTypeScript } from './typescript.js';

export type UserFunction = (...args: unknown[]) => unknown;

export interface WorkerModule {
  handlers: Map<string, UserFunction>;
  setup: UserFunction | undefined;
  teardown: UserFunction | undefined;
}

const EXTENSIONS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts', '.tsx'];

/** Other pools load by `require`, which adds an extension or a folder's index file. */
function notAFile(path: string): string {
  const meant = [path, join(path, 'index')]
    .flatMap((stem) => EXTENSIONS.map((extension) => stem + extension))
    .find((file) => existsSync(file));
  const otherwise = existsSync(path)
    ? 'It is a folder. Name a file in it.'
    : 'A relative path starts at the working directory.';
  return `Cannot find module ${path}. ${meant ? `Did you mean ${meant}?` : otherwise}`;
}

/** Puts into the message of a loading error what a person needs, since the message is all that some will see. */
function explain(error: unknown, url: string): unknown {
  const path = fileURLToPath(url);
  // Node gives the `url` that it could not resolve, which for a folder does exist.
  const isUnresolved = codeOf(error) !== undefined && (error as { url?: unknown }).url === url;
  if (isUnresolved || (codeOf(error) === 'ERR_MODULE_NOT_FOUND' && !existsSync(path)))
    (error as Error).message = notAFile(path);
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
      ? optionOrFlag('Name one with the `handler` option, or --handler', 'Name one with --handler')
      : 'Add `export default function (data, job) {}`';
  return Object.assign(new Error(`The worker module has no ${wanted}. ${found} ${advice}.`), {
    code: 'ERR_UNKNOWN_HANDLER',
  });
}

/** Why an export that other pools accept gives no handler here. */
function unusableExport(exported: unknown): string | undefined {
  if (typeof exported !== 'object' || exported === null) return undefined;
  if ('then' in exported)
    return 'The worker module exports a promise. Write `export default await …`, or export a handler and do the waiting in `setup`.';
  const prototype = Object.getPrototypeOf(exported) as object | null;
  if (prototype && Object.getPrototypeOf(prototype) !== null && !Array.isArray(exported))
    return 'The worker module exports an instance of a class, whose methods are not handlers. Export a function that calls each.';
  return undefined;
}

export async function loadWorkerModule(url: string, requires: string | undefined): Promise<WorkerModule> {
  const namespace = await importModule(url);
  const handlers = functionsOf(namespace);
  const [setup, teardown] = [handlers.get('setup'), handlers.get('teardown')];
  handlers.delete('setup');
  handlers.delete('teardown');
  if (requires === undefined ? handlers.size === 0 : !handlers.has(requires)) {
    const error = missingHandler(requires ?? 'default', handlers);
    if (handlers.size === 0 || requires === 'default')
      error.message = unusableExport(namespace.default) ?? error.message;
    throw error;
  }
  return { handlers, setup, teardown };
}
