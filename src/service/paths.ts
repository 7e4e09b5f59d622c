// Keeps the symlinks in a service's paths, so that each restart follows a `current` link anew. The system only knows
// the real working directory, which stays the release that the service started in.
import { existsSync, lstatSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve } from 'node:path';
import { missingFile, pathOf } from '../core/files.js';
import type { CommandOptions, Overrides } from './options.js';

/** The path without symlinks. Any part that does not exist stays as it is. */
export function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return dirname(path) === path ? path : inRealFolder(path);
  }
}

/** Follows the symlinks of the folder, but not of the file. */
export const inRealFolder = (path: string): string => join(realPathOf(dirname(path)), basename(path));

const withAncestors = (path: string): string[] =>
  dirname(path) === path ? [] : [path, ...withAncestors(dirname(path))];

/** As `missingFile`, but names a link on the way that leads nowhere. */
export function missingPath(path: string): string | undefined {
  const problem = missingFile(path);
  if (!problem) return undefined;
  const link = withAncestors(path).findLast((each) => !existsSync(each));
  try {
    if (link && lstatSync(link).isSymbolicLink())
      return `${link} is a link to ${readlinkSync(link)}, which does not exist. Correct the link.`;
  } catch {
    // It is no link, but a file or folder that is missing.
  }
  return problem;
}

/** An older keeper starts its boss in the first release, even when PWD has come to lead to another one beside it. */
function movedLink(cwd: string): string | undefined {
  const { PWD = '' } = process.env;
  const isLink = isAbsolute(PWD) && inRealFolder(PWD) !== realPathOf(PWD);
  return isLink && dirname(realPathOf(PWD)) === dirname(cwd) ? PWD : undefined;
}

/** Adds `linkedCwd`. A shell has it in PWD. systemd sets no PWD, but the paths of its command may lead through it. */
export function withLinkedCwd(options: CommandOptions, hasKeeper = false): Overrides {
  const spellings = [process.env.PWD, options.worker, options.config, process.argv[1]]
    .filter((path): path is string => typeof path === 'string' && isAbsolute(path))
    .flatMap((path) => withAncestors(resolve(path)));
  const cwd = realPathOf('.');
  const linkedCwd = spellings.find((path) => path !== cwd && realPathOf(path) === cwd);
  return { ...options, linkedCwd: linkedCwd ?? (hasKeeper ? movedLink(cwd) : undefined) };
}

/** The absolute form of a path that the user gave, by way of `linkedCwd` if there is one. */
export function locate(path: string | URL, linkedCwd: string | undefined): string {
  if (linkedCwd === undefined || typeof path !== 'string' || path.startsWith('file:')) return pathOf(path);
  const [linked, real] = [resolve(linkedCwd, path), resolve(realPathOf(linkedCwd), path)];
  // They differ if `..` leads out of the link. The system then starts from the link's target.
  return realPathOf(linked) === realPathOf(real) ? linked : real;
}
