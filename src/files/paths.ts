// The paths of jobs' files. A name that is not UTF-8 is held with escaped bytes, as job files give it.
import { isUtf8 } from 'node:buffer';
import { lstatSync, readlinkSync, realpathSync, type Stats, statSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, resolve, sep } from 'node:path';
import { codeOf } from '../core/errors.js';
import { escapeBytes, withRawBytes } from '../util/bytes.js';

const MAX_LINKS = 40;
const IF_ANY = { throwIfNoEntry: false };
/** As the usual file systems of these do. */
const IGNORES_CASE = process.platform === 'win32' || process.platform === 'darwin';

/** A folder that holds the outputs of one attempt: its owner, the pid and a random id of the boss, and a count. */
export const TEMPORARY_NAME = /^\.bosswork-([\da-f]{8})-(\d+)-([\da-f]{8})-\d+$/;

export const nameOf = (bytes: Buffer): string =>
  isUtf8(bytes)
    ? bytes.toString()
    : bytes.toString('latin1').replace(/[\x80-\xff]+/g, (text) => escapeBytes(Buffer.from(text, 'latin1')));

/** On POSIX, `resolve` would cancel a `..` against the name before it, which may be a link. */
export function within(folder: string, path: string): string {
  if (sep !== '/') return resolve(folder, path);
  return path[0] === '/' ? path : `${folder}/${path}`;
}

/** Undefined if nothing is there. */
export function statOf(path: string, followsLink = true): Stats | undefined {
  try {
    return (followsLink ? statSync : lstatSync)(withRawBytes(path), IF_ANY);
  } catch (error) {
    if (codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

export const linkTextOf = (path: string): string => nameOf(readlinkSync(withRawBytes(path), 'buffer'));

function realFolderOf(path: string, links: number): string {
  if (statOf(path)) return nameOf(realpathSync.native(withRawBytes(path), 'buffer'));
  return dirname(path) === path ? path : targetOf(path, undefined, links);
}

/** An absolute path with no link in its folders, which need not exist. `folders` remembers their real paths. */
export function entryOf(path: string, folders?: Map<string, string>, links = 0): string {
  const folder = dirname(path);
  const name = basename(path);
  let real = folders?.get(folder);
  if (real === undefined) {
    real = realFolderOf(folder, links);
    folders?.set(folder, real);
  }
  return name === '.' || name === '..' || real.endsWith(sep) ? join(real, name) : real + sep + name;
}

/** Where a write to an absolute path would go: as `entryOf`, but it follows a link at the end too. */
export function targetOf(path: string, folders?: Map<string, string>, links = 0): string {
  const target = entryOf(path, folders, links);
  if (!statOf(target, false)?.isSymbolicLink()) return target;
  if (links === MAX_LINKS) throw Object.assign(new Error('its symbolic links form a loop'), { code: 'ELOOP' });
  const text = linkTextOf(target);
  return targetOf(isAbsolute(text) ? text : dirname(target) + sep + text, folders, links + 1);
}

/** Equal for two real paths of one file. */
export const keyOf = (target: string): string => (IGNORES_CASE ? target.normalize().toLowerCase() : target);
