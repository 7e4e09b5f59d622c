// Paths as users give them, and messages for missing files, with suggestions for typos.
import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { closest } from './checks.js';
import { codeOf, messageOf } from './errors.js';

/** The absolute path of a path, a `file:` URL or its string. */
export function pathOf(file: string | URL): string {
  return typeof file === 'string' && !file.startsWith('file:') ? resolve(file) : fileURLToPath(file);
}

/** The file in the same folder that a missing one was most likely meant to be. */
export function nearestName(path: string): string | undefined {
  try {
    const names = readdirSync(dirname(path)).filter((name) => name !== basename(path));
    const stem = (name: string): string => basename(name, extname(name));
    const guess =
      names.find((name) => name.startsWith(`${basename(path)}.`)) ??
      closest(basename(path), names) ??
      names.find((name) => stem(name) === stem(path));
    return guess && join(dirname(path), guess);
  } catch {
    return undefined;
  }
}

/** If there is no file at this path, a sentence that says so and guesses what was meant. */
export function missingFile(path: string): string | undefined {
  try {
    return statSync(path).isDirectory() ? `${path} is a folder. Name a file in it.` : undefined;
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') return `${messageOf(error)}.`;
    const guess = nearestName(path);
    return `${path} does not exist. ${guess ? `Did you mean ${guess}?` : `A relative path starts at ${process.cwd()}.`}`;
  }
}

/** As `existsSync`, which throws for a path that Node's permission model hides. */
export function exists(path: string): boolean {
  try {
    return existsSync(path);
  } catch {
    return false;
  }
}
