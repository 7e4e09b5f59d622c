// What `stat` says of a file, or of all files in a folder.
import type { Stats } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { withRawBytes } from '../util/bytes.js';
import { hashOfText } from './hash.js';
import { nameOf, statOf, TEMPORARY_NAME } from './paths.js';

/** Milliseconds for which a later edit may get the same times: with fractions of a second, and on FAT without. */
const TICK = { fine: 50, coarse: 2000 };
const STATS_PER_TURN = 1000;

export interface ListedFile {
  /** From the listed folder, with forward slashes. */
  name: string;
  path: string;
  stats: Stats;
  isFresh: boolean;
}

export interface Listing {
  isFolder: boolean;
  files: ListedFile[];
  /** Sizes, modification times and inodes and, after a slash, status change times. */
  stamp: string;
  /** Whether an edit just after the listing may leave the stamp as it is. Git calls such a file racy. */
  isFresh: boolean;
}

const tickOf = ({ mtimeMs }: Stats): number => (mtimeMs % 1000 === 0 ? TICK.coarse : TICK.fine);

export const wasJustWritten = (stats: Stats): boolean => Math.abs(Date.now() - stats.mtimeMs) < tickOf(stats);

const isFresh = (stats: Stats, time: number): boolean =>
  stats.ctimeMs > time - tickOf(stats) || Math.abs(time - stats.mtimeMs) < tickOf(stats);

const writeStampOf = ({ size, mtimeMs, ino }: Stats): string => `${size}:${mtimeMs}:${ino}`;

export const stampOf = (stats: Stats): string => `${writeStampOf(stats)}/${stats.ctimeMs}`;

/** Whether nothing was written between two stamps. A rename, a new hard link or a `chmod` is no write. */
export const isUnwritten = (before: string, after: string): boolean =>
  before.slice(0, before.indexOf('/')) === after.slice(0, after.indexOf('/'));

export function fileListing(path: string, stats: Stats, time: number): Listing {
  const file = { name: '', path, stats, isFresh: isFresh(stats, time) };
  return { isFolder: false, files: [file], stamp: stampOf(stats), isFresh: file.isFresh };
}

/** The times of folders are left out, since each temporary file changes them. */
export function folderListing(files: ListedFile[]): Listing {
  const writes = hashOfText(JSON.stringify(files.map(({ name, stats }) => [name, writeStampOf(stats)])));
  const changes = hashOfText(files.map(({ stats }) => stats.ctimeMs).join());
  return { isFolder: true, files, stamp: `${writes}/${changes}`, isFresh: files.some((file) => file.isFresh) };
}

/** All but the folders, at any depth, sorted by name. A link that is not followed, or leads nowhere, is a file. */
export async function listFolder(root: string, followsLinks: boolean): Promise<Listing> {
  const time = Date.now();
  const files: ListedFile[] = [];
  const visit = async (folder: string, prefix: string, ancestors: Stats[]): Promise<void> => {
    for (const name of (await readdir(withRawBytes(folder), 'buffer')).map(nameOf).sort()) {
      const path = `${folder}/${name}`;
      const own = TEMPORARY_NAME.test(name) ? undefined : statOf(path, false);
      const stats = followsLinks && own?.isSymbolicLink() ? (statOf(path) ?? own) : own;
      if (!stats) continue;
      if (!stats.isDirectory()) {
        files.push({ name: prefix + name, path, stats, isFresh: isFresh(stats, time) });
        if (files.length % STATS_PER_TURN === 0) await nextTurn();
      } else if (stats === own || !ancestors.some(({ dev, ino }) => dev === stats.dev && ino === stats.ino)) {
        await visit(path, `${prefix}${name}/`, [...ancestors, stats]);
      }
    }
  };
  await visit(
    root,
    '',
    [statOf(root)].filter((stats) => stats !== undefined),
  );
  return folderListing(files);
}
