// Reads a service's env files: those of `envFile`, and those of `node --env-file`.
import { existsSync, readFileSync } from 'node:fs';
import { parseEnv } from 'node:util';
import { messageOf, UsageError } from '../core/errors.js';
import type { Settings } from './options.js';
import { locate, missingPath } from './paths.js';

type Env = Record<string, string | undefined>;

const filesSeen = new Set<string>();
/**
 * The variables that this process got from an env file, which must not override later versions of that file. Some
 * versions of Node also load the file of an `--env-file` that follows the script's name.
 */
const loadedNames = new Set<string>();

function nodeEnvFiles(linkedCwd: string | undefined): string[] {
  return process.execArgv.flatMap((arg, i, args) => {
    const match = /^--env-file(-if-exists)?(?:=(.*))?$/s.exec(arg);
    if (!match) return [];
    const path = locate(match.at(2) ?? args[i + 1], linkedCwd);
    return match[1] && !existsSync(path) ? [] : path;
  });
}

function readEnvFile(path: string): Env {
  let variables: Env;
  try {
    variables = parseEnv(readFileSync(path, 'utf8').replace(/^\uFEFF/, ''));
  } catch (cause) {
    throw new UsageError(`Cannot read the env file: ${missingPath(path) ?? `${messageOf(cause)}.`}`, { cause });
  }
  if (!filesSeen.has(path)) {
    for (const [name, value] of Object.entries(variables)) if (process.env[name] === value) loadedNames.add(name);
  }
  filesSeen.add(path);
  return variables;
}

/** Unsets, in a child's environment, what this process got from env files. */
export const withoutLoadedVariables = (): Env => Object.fromEntries([...loadedNames].map((name) => [name, undefined]));

/** What the files now add to the environment. As in Node, a later file wins, and the real environment wins over all. */
export function readEnvFiles({ envFile = [], linkedCwd }: Settings): Env {
  const entries = [...nodeEnvFiles(linkedCwd), ...[envFile].flat()].flatMap((path) =>
    Object.entries(readEnvFile(path)),
  );
  const applicable = entries.filter(([name]) => loadedNames.has(name) || process.env[name] === undefined);
  return { ...withoutLoadedVariables(), ...Object.fromEntries(applicable) };
}
