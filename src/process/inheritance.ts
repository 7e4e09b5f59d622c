// What a worker inherits of the way that the boss was started.
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { rewriteFlags, rewriteVariables } from './flag-paths.js';

/** Whether this is the module that `node` was started with, whose name may have been given without its extension. */
export function isEntryScript(url: string): boolean {
  try {
    return pathToFileURL(realpathSync(createRequire(url).resolve(resolve(process.argv[1])))).href === url;
  } catch {
    return false;
  }
}

/** Fixes the workers' folder now, so that a later `process.chdir()` does not move it. Returns the `cwd` for a spawn. */
export function pinCwd(cwd = '.'): () => string | undefined {
  try {
    const folder = resolve(cwd);
    // While the boss is there, workers inherit it, which works even if it has been renamed or removed.
    return () => (folder === currentFolder() ? undefined : folder);
  } catch {
    return () => (cwd === '.' ? undefined : cwd);
  }
}

function currentFolder(): string | undefined {
  try {
    return process.cwd();
  } catch {
    return undefined;
  }
}

/** Flags that would make a worker rerun the boss, or fight it for a port. */
const BOSS_ONLY =
  /^(-[epi]|-pe|--(eval|print|interactive|input-type|run|inspect|debug|watch|test|experimental-test)\b.*)$/;

export function inheritedExecArgv(execArgv: string[]): string[] {
  let dropping = false;
  return execArgv.filter((arg) => {
    // An argument with no dash is the value of the flag before it.
    if (arg.startsWith('-')) dropping = BOSS_ONLY.test(arg.split('=', 1)[0]);
    return !dropping;
  });
}

function inheritedEnv(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const inherited = { ...env };
  delete inherited.WATCH_REPORT_DEPENDENCIES;
  delete inherited.NODE_TEST_CONTEXT;
  if (env.NODE_OPTIONS)
    inherited.NODE_OPTIONS = env.NODE_OPTIONS.replace(/(^|\s)--inspect(-brk|-wait)?(=\S*)?(?=\s|$)/g, '');
  return inherited;
}

/** Node does not keep the folder that it was started in. Imports run before a script's `process.chdir()`. */
const startFolder = currentFolder();

/** The boss's flags and environment, for a worker that starts in `cwd`. */
export function inheritance(cwd: string | undefined): { execArgv: string[]; env: NodeJS.ProcessEnv } {
  const [execArgv, env] = [inheritedExecArgv(process.execArgv), inheritedEnv(process.env)];
  const current = currentFolder();
  const worker = current === undefined ? cwd : resolve(current, cwd ?? '.');
  if (startFolder === undefined || worker === undefined || worker === startFolder) return { execArgv, env };
  const folders = { boss: startFolder, worker };
  return { execArgv: rewriteFlags(execArgv, folders), env: rewriteVariables(env, folders) };
}
