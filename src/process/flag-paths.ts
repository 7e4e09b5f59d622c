// Runs in the boss: rewrites the paths in Node's flags and variables, so that they mean the same in another folder.
import { spawnSync } from 'node:child_process';
import { createRequire, isBuiltin } from 'node:module';
import { delimiter, isAbsolute, join, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { exists } from '../core/files.js';

export interface Folders {
  /** Where Node read the boss's flags. */
  boss: string;
  worker: string;
}

type Rewrite = (value: string, folders: Folders) => string;

/** In milliseconds. */
const RESOLVE_TIMEOUT = 10_000;

/** Not normalized, since `link/..` need not be the folder that holds `link`. */
const anyPath: Rewrite = (path, { boss }) => (path === '' || isAbsolute(path) ? path : join(boss, sep) + path);

/** A file that only the worker's folder has cannot be one that the boss has read, so it is meant for the workers. */
const isForWorker = (path: string, { boss, worker }: Folders): boolean =>
  !exists(resolve(boss, path)) && exists(resolve(worker, path));

const inputPath: Rewrite = (path, folders) => (isForWorker(path, folders) ? path : anyPath(path, folders));

const except =
  (special: string): Rewrite =>
  (value, folders) =>
    value === special ? value : anyPath(value, folders);

const requireIn = (folder: string): NodeJS.Require => createRequire(join(folder, sep));

const required: Rewrite = (specifier, { boss }) => {
  try {
    return isAbsolute(specifier) ? specifier : requireIn(boss).resolve(specifier);
  } catch {
    return specifier;
  }
};

function packageFolder(specifier: string, from: string): string | undefined {
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
  const candidates = requireIn(from).resolve.paths(name) ?? [];
  return candidates.map((folder) => join(folder, name)).find((folder) => exists(folder));
}

const resolvedImports = new Map<string, string>();

/** Node resolves an import only from the calling module, or in `--eval` from the working directory. So one is asked. */
function resolveImport(specifier: string, folder: string): string {
  const flags = [...splitNodeOptions(process.env.NODE_OPTIONS ?? ''), ...process.execArgv];
  const isCondition = (flag: string, i: number): boolean =>
    /^(-C$|--conditions\b)/.test(flag) || /^(-C|--conditions)$/.test(flags[i - 1] ?? '');
  const code = 'process.stdout.write(import.meta.resolve(process.argv[1]))';
  const { status, stdout } = spawnSync(
    process.execPath,
    [...flags.filter(isCondition), '--input-type=module', '--eval', code, '--', specifier],
    { cwd: folder, env: { ...process.env, NODE_OPTIONS: '' }, encoding: 'utf8', timeout: RESOLVE_TIMEOUT },
  );
  return status === 0 ? stdout : specifier;
}

const imported: Rewrite = (specifier, folders) => {
  if (/^\.\.?\//.test(specifier)) {
    return isForWorker(specifier, folders)
      ? specifier
      : new URL(specifier, pathToFileURL(join(folders.boss, sep))).href;
  }
  if (isAbsolute(specifier) || URL.canParse(specifier) || isBuiltin(specifier)) return specifier;
  const installed = packageFolder(specifier, folders.boss);
  if (installed && installed === packageFolder(specifier, folders.worker)) return specifier;
  const url = resolvedImports.get(specifier) ?? resolveImport(specifier, folders.boss);
  resolvedImports.set(specifier, url);
  return url;
};

const FLAGS = new Map<string, Rewrite>([
  ['-r', required],
  ['--require', required],
  ['--import', imported],
  ['--loader', imported],
  ['--experimental-loader', imported],
  ['--env-file', inputPath],
  ['--env-file-if-exists', anyPath],
  ['--experimental-config-file', inputPath],
  ['--experimental-policy', inputPath],
  ['--icu-data-dir', inputPath],
  ['--openssl-config', inputPath],
  ['--snapshot-blob', inputPath],
  ['--allow-fs-read', except('*')],
  ['--allow-fs-write', except('*')],
  ['--localstorage-file', except(':memory:')],
  ['--cpu-prof-dir', anyPath],
  ['--diagnostic-dir', anyPath],
  ['--heap-prof-dir', anyPath],
  ['--redirect-warnings', anyPath],
  ['--report-dir', anyPath],
  ['--report-directory', anyPath],
  ['--tls-keylog', anyPath],
  ['--trace-event-file-pattern', anyPath],
]);

/** Node takes `_` for `-` in a flag's name. */
const rewriteOf = (flag = ''): Rewrite | undefined => FLAGS.get(flag.replaceAll('_', '-'));

export function rewriteFlags(args: string[], folders: Folders): string[] {
  return args.map((arg, i) => {
    if (arg === '--experimental-default-config-file') {
      return `--experimental-config-file=${inputPath('node.config.json', folders)}`;
    }
    const [, flag, value] = /^(--[^=]+)=(.*)$/s.exec(arg) ?? [];
    const rewrite = rewriteOf(flag ?? args[i - 1]);
    if (!rewrite) return arg;
    return flag ? `${flag}=${rewrite(value, folders)}` : rewrite(arg, folders);
  });
}

/** As Node does: at spaces outside of double quotes. Inside them, a backslash escapes the next character. */
function splitNodeOptions(text: string): string[] {
  const quoted = /"((?:\\.|[^"\\])*)"/gs;
  const words = text.match(new RegExp(`(?:${quoted.source}|[^ ])+`, 'gs')) ?? [];
  return words.map((word) => word.replace(quoted, (_, inner: string) => inner.replace(/\\(.)/gs, '$1')));
}

const nodeOptions: Rewrite = (text, folders) => {
  const args = splitNodeOptions(text);
  const rewritten = rewriteFlags(args, folders);
  if (rewritten.every((arg, i) => arg === args[i])) return text;
  return rewritten.map((arg) => (/[ "]/.test(arg) ? `"${arg.replace(/["\\]/g, '\\$&')}"` : arg)).join(' ');
};

const pathList: Rewrite = (list, folders) =>
  list
    .split(delimiter)
    .map((path) => inputPath(path, folders))
    .join(delimiter);

const VARIABLES: Record<string, Rewrite> = {
  NODE_OPTIONS: nodeOptions,
  NODE_PATH: pathList,
  NODE_COMPILE_CACHE: anyPath,
  NODE_EXTRA_CA_CERTS: inputPath,
  NODE_ICU_DATA: inputPath,
  NODE_REDIRECT_WARNINGS: anyPath,
  TSX_TSCONFIG_PATH: inputPath,
};

export function rewriteVariables(env: NodeJS.ProcessEnv, folders: Folders): NodeJS.ProcessEnv {
  const rewritten = { ...env };
  for (const [name, rewrite] of Object.entries(VARIABLES)) {
    const value = env[name];
    if (value) rewritten[name] = rewrite(value, folders);
  }
  return rewritten;
}
