// Loads a service's settings. Options that are given directly override those in the config file.
import { readFileSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkOptions, isRecord } from '../core/checks.js';
import { messageOf, UsageError } from '../core/errors.js';
import { loadPackage, ownRequire } from '../core/installation.js';
import { workerCountOf } from '../os/cpus.js';
import { moduleUrl, workerPath } from '../process/module-factory.js';
import { byteSizeOf, durationOf } from '../util/units.js';
import { importModule } from '../worker/module.js';
import { readEnvFiles } from './env-files.js';
import { type CommandOptions, type Overrides, SERVE_RULES, type Settings, withDefaults } from './options.js';
import { locate, missingPath, withLinkedCwd } from './paths.js';
import { refusePm2Config } from './pm2.js';

const PATH_OPTIONS = ['worker', 'cwd', 'pidFile', 'control', 'logFile', 'envFile'];

/** In a config file, these options also accept the command line's notation, such as `50%`, `30s` or `512M`. */
const PARSERS: [RegExp, (text: string) => number | undefined][] = [
  [/^workers$/, workerCountOf],
  [/(Timeout|Delay|Interval|Uptime)$/, durationOf],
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

const asText = (value: unknown): unknown => (['number', 'boolean'].includes(typeof value) ? String(value) : value);

function normalizeEntry(key: string, value: unknown, folder: string): [string, unknown] {
  const name = key.replace(/[-_]([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (name === 'env' && isRecord(value)) {
    return [name, Object.fromEntries(Object.entries(value).map(([variable, each]) => [variable, asText(each)]))];
  }
  if (name === 'argv' && Array.isArray(value)) return [name, value.map(asText)];
  if (name === 'envFile' && Array.isArray(value))
    return [name, value.map((each) => normalizeEntry(name, each, folder)[1])];
  if (typeof value !== 'string' || value === '') return [name, value];
  if (PATH_OPTIONS.includes(name) && !value.startsWith('file:'))
    return [name, isAbsolute(value) ? value : join(folder, value)];
  return [name, PARSERS.find(([pattern]) => pattern.test(name))?.[1](value) ?? value];
}

/** The paths in the result are relative if `file` is. */
async function readConfig(file: string | URL, linkedCwd: string | undefined): Promise<CommandOptions> {
  const path = locate(file, linkedCwd);
  const folder = dirname(typeof file === 'string' && !file.startsWith('file:') ? file : path);
  try {
    const problem = missingPath(path);
    if (problem) throw new Error(problem);
    const content = await parseFile(path);
    if (!isRecord(content)) throw new Error('It must hold an object of options.');
    refusePm2Config(content);
    const options = Object.fromEntries(
      Object.entries(content).map(([key, value]) => normalizeEntry(key, value, folder)),
    );
    checkOptions('a service', options, SERVE_RULES);
    return options;
  } catch (cause) {
    throw new UsageError(`Cannot use the config ${path}: ${messageOf(cause).split('\n')[0].replace(/:$/, '.')}`, {
      cause,
    });
  }
}

/** The pid file and the control socket that a config names, as `serve` finds them. Throws UsageError if it has neither. */
export async function runFilesOf(config: string): Promise<Pick<CommandOptions, 'pidFile' | 'control'>> {
  const { linkedCwd } = withLinkedCwd({ config });
  const { pidFile, control } = await readConfig(config, linkedCwd).catch((cause: unknown) => {
    throw new UsageError(`${messageOf(cause)} To reach the service without it, use --pid-file or --control.`, {
      cause,
    });
  });
  if (pidFile === undefined && control === undefined)
    throw new UsageError(`${config} has no \`pidFile\` or \`control\`. Name the service with --pid-file or --control.`);
  return { pidFile: pidFile && locate(pidFile, linkedCwd), control: control && locate(control, linkedCwd) };
}

/** Throws UsageError if the config file is broken, or there is no module to serve. */
export async function loadSettings(overrides: Overrides): Promise<Settings> {
  const { linkedCwd } = overrides;
  const stored = overrides.config === undefined ? {} : await readConfig(overrides.config, linkedCwd);
  const direct = Object.fromEntries(Object.entries(overrides).filter(([, value]) => value !== undefined)) as Overrides;
  const setsLogLevel = direct.logLevel !== undefined || direct.quiet || direct.verbose;
  if (setsLogLevel) Object.assign(stored, { logLevel: undefined, quiet: undefined, verbose: undefined });
  const options = { ...stored, ...direct };
  if (isRecord(stored.signals) && isRecord(direct.signals)) options.signals = { ...stored.signals, ...direct.signals };
  if (options.worker === undefined) throw new UsageError('Name the module to serve, or give `worker` in the config.');
  const unsupported = (['user', 'group', 'cwd', 'execArgv', 'readyUrl', 'waitReady'] as const).find(
    (name) => options[name] !== undefined && options[name] !== false,
  );
  if (options.workers === 0 && unsupported)
    throw new UsageError(
      `\`${unsupported}\` needs worker processes, so it does not go with 0 workers. Remove it, or use 1 or more.`,
    );
  const worker = workerPath(locate(options.worker, linkedCwd));
  const problem = missingPath(worker);
  if (problem) throw new UsageError(`Cannot load the module: ${problem}`);
  for (const name of ['cwd', 'pidFile', 'control', 'logFile'] as const)
    options[name] &&= locate(options[name], linkedCwd);
  const envFile = [options.envFile ?? []].flat().map((path) => locate(path, linkedCwd));
  const settings = withDefaults({ ...options, worker, envFile });
  // Refuses a missing file now, and notes what this process got from the files before anyone edits them.
  readEnvFiles(settings);
  return settings;
}
