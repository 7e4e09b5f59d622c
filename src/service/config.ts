// Loads a service's settings. Options that are given directly override those in the config file.
import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkOptions, isRecord } from '../core/checks.js';
import { messageOf, UsageError } from '../core/errors.js';
import { missingFile } from '../core/files.js';
import { loadPackage, ownRequire } from '../core/installation.js';
import { workerCountOf } from '../os/cpus.js';
import { moduleUrl, pathOf, workerPath } from '../process/module-factory.js';
import { byteSizeOf, durationOf } from '../util/units.js';
import { importModule } from '../worker/module.js';
import { type CommandOptions, SERVE_RULES, type Settings, withDefaults } from './options.js';

const PATH_OPTIONS = ['worker', 'cwd', 'pidFile', 'control', 'logFile'];

/** In a config file, these options also accept the command line's notation, such as `50%`, `30s` or `512M`. */
const PARSERS: [RegExp, (text: string) => number | undefined][] = [
  [/^workers$/, workerCountOf],
  [/(Timeout|Delay|Interval)$/, durationOf],
  [/(Memory|Size)$/, byteSizeOf],
];

let importCount = 0;

async function parseFile(path: string): Promise<unknown> {
  if (/\.([cm]?[jt]s)$/.test(path)) {
    const url = moduleUrl(path);
    // Bypass the CommonJS and the ESM cache, which would return the old content on a reload.
    delete ownRequire().cache[fileURLToPath(url)];
    const namespace = await importModule(`${url}?read=${++importCount}`);
    const exported = namespace.default as { default?: unknown } | undefined;
    return exported?.default ?? exported ?? { ...namespace };
  }
  const bytes = readFileSync(path);
  const text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8').decode(bytes);
  const content: unknown = /\.json$/i.test(path)
    ? JSON.parse(text)
    : (loadPackage('yaml') as typeof import('yaml')).parse(text);
  // YAML parses an unquoted 027 as decimal 27.
  if (isRecord(content) && typeof content.umask === 'number') throw new Error("Put `umask` in quotes, as in '027'.");
  return content ?? {};
}

function normalizeEntry(key: string, value: unknown, folder: string): [string, unknown] {
  const name = key.replace(/[-_]([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (name === 'env' && isRecord(value)) {
    const asText = (each: unknown): unknown => (['number', 'boolean'].includes(typeof each) ? String(each) : each);
    return [name, Object.fromEntries(Object.entries(value).map(([variable, each]) => [variable, asText(each)]))];
  }
  if (typeof value !== 'string' || value === '') return [name, value];
  if (PATH_OPTIONS.includes(name) && !value.startsWith('file:')) return [name, resolve(folder, value)];
  return [name, PARSERS.find(([pattern]) => pattern.test(name))?.[1](value) ?? value];
}

async function readConfig(path: string): Promise<CommandOptions> {
  try {
    const problem = missingFile(path);
    if (problem) throw new Error(problem);
    const content = await parseFile(path);
    if (!isRecord(content)) throw new Error('It must hold an object of options.');
    const options = Object.fromEntries(
      Object.entries(content).map(([key, value]) => normalizeEntry(key, value, dirname(path))),
    );
    checkOptions('a service', options, SERVE_RULES);
    return options;
  } catch (cause) {
    throw new UsageError(`Cannot use the config ${path}: ${messageOf(cause).split('\n')[0].replace(/:$/, '.')}`, {
      cause,
    });
  }
}

/** Throws UsageError if the config file is broken, or there is no module to serve. */
export async function loadSettings(overrides: CommandOptions): Promise<Settings> {
  const stored = overrides.config === undefined ? {} : await readConfig(pathOf(overrides.config));
  const direct = Object.fromEntries(
    Object.entries(overrides).filter(([, value]) => value !== undefined),
  ) as CommandOptions;
  const setsLogLevel = direct.logLevel !== undefined || direct.quiet || direct.verbose;
  if (setsLogLevel) Object.assign(stored, { logLevel: undefined, quiet: undefined, verbose: undefined });
  const options = { ...stored, ...direct };
  if (isRecord(stored.signals) && isRecord(direct.signals)) options.signals = { ...stored.signals, ...direct.signals };
  if (options.worker === undefined) throw new UsageError('Name the module to serve, or give `worker` in the config.');
  const unsupported = (['user', 'group', 'cwd', 'execArgv'] as const).find((name) => options[name] !== undefined);
  if (options.workers === 0 && unsupported)
    throw new UsageError(`\`${unsupported}\` needs worker processes, so it does not go with 0 workers.`);
  const worker = workerPath(options.worker);
  const problem = missingFile(worker);
  if (problem) throw new UsageError(`Cannot load the module: ${problem}`);
  return withDefaults({ ...options, worker });
}
