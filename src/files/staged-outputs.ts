// The outputs of one attempt, from their temporary paths to their final ones.
import { chmodSync, chownSync, linkSync, renameSync, type Stats, utimesSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { withRawBytes } from '../util/bytes.js';
import { FileError, fileErrorOf } from './file-error.js';
import { inTurn } from './hash.js';
import { fileListing, listFolder, type Listing, wasJustWritten } from './listing.js';
import { statOf, targetOf } from './paths.js';
import type { TemporaryFolder, TemporaryFolders } from './temporary-folders.js';

export interface Output {
  /** As the user has spelled it. */
  readonly name: string;
  /** Absolute, but it may be a link. */
  readonly path: string;
}

export interface StagedOutput extends Output {
  readonly target: string;
  readonly temporary: string;
}

const rename = (from: string, to: string): void => renameSync(withRawBytes(from), withRawBytes(to));

/** For what not every user or file system allows. Returns whether it has worked. */
function ifAllowed(change: () => void): boolean {
  try {
    change();
    return true;
  } catch {
    return false;
  }
}

/** Returns what is at the target. Throws if a rename would destroy something that is no file or folder. */
function checkReplaceable(name: string, target: string): Stats | undefined {
  const stats = statOf(target, false);
  if (!stats || stats.isFile() || stats.isDirectory()) return stats;
  throw new FileError('ERR_OUTPUT_CONFLICT', `The output ${name} is a device, a pipe or a socket. Name a file.`);
}

/** If the target is a folder, returns the names of its files. Throws if one is not among `owned`. */
export async function checkOwned(
  name: string,
  target: string,
  owned: () => Set<string>,
): Promise<string[] | undefined> {
  if (!checkReplaceable(name, target)?.isDirectory()) return undefined;
  const own = owned();
  const names = (await listFolder(target, false)).files.map((file) => file.name);
  const other = names.find((each) => !own.has(each));
  if (other === undefined) return names;
  throw new FileError(
    'ERR_OUTPUT_CONFLICT',
    `The output ${name} is a folder that holds ${other}, and no journal shows that this job has written that file. Move it away, or name another folder.`,
  );
}

/**
 * Lists what the attempt has written. A file that was written just now is dated back by a millisecond, so that any later
 * edit changes its time, and the next run need not hash it.
 */
export async function sealedListingOf({ temporary }: StagedOutput): Promise<Listing> {
  const list = (): Promise<Listing> | Listing => {
    const stats = statOf(temporary);
    return stats?.isFile() ? fileListing(temporary, stats, Date.now()) : listFolder(temporary, false);
  };
  const isSealed = (await list()).files
    .filter(({ stats }) => stats.isFile() && wasJustWritten(stats))
    .every(({ path, stats }) =>
      ifAllowed(() => utimesSync(withRawBytes(path), stats.atime, (stats.mtimeMs - 1) / 1e3)),
    );
  return { ...(await list()), isFresh: !isSealed };
}

/** Brings a file to the disk. Windows does that only for one that is open for writing. */
export const syncToDisk = ({ temporary }: StagedOutput): Promise<void> =>
  inTurn(async () => {
    if (!statOf(temporary)?.isFile()) return;
    const file = await open(withRawBytes(temporary), process.platform === 'win32' ? 'r+' : 'r');
    await file.datasync().finally(() => file.close());
  });

export class StagedOutputs {
  readonly outputs: StagedOutput[] = [];
  readonly #folders = new Map<string, TemporaryFolder>();

  constructor(outputs: Output[], folders: TemporaryFolders) {
    for (const { name, path } of outputs) {
      try {
        const target = targetOf(path);
        const own = /^\.\.?$/.test(basename(path)) ? basename(target) : basename(path);
        // Outputs of one folder stay side by side, for programs that write several. A link's name may not be unique there.
        const key = basename(target) === own ? dirname(target) : target;
        const folder = this.#folders.get(key) ?? folders.makeIn(dirname(target));
        this.#folders.set(key, folder);
        this.outputs.push({ name, path, target, temporary: join(folder.path, own) });
      } catch (error) {
        this.remove();
        throw fileErrorOf(`write ${name}`, error);
      }
    }
  }

  /** Throws unless the attempt has made a file or a folder at each temporary path. `where` is how it was told them. */
  checkWritten(where: string): void {
    for (const { name, temporary } of this.outputs) {
      const stats = statOf(temporary, false);
      if (stats?.isFile() || stats?.isDirectory()) continue;
      const problem = stats ? `has made ${name} neither a regular file nor a folder` : `has not written ${name}`;
      throw new FileError('ERR_OUTPUT_MISSING', `The job ${problem}. It must write to the temporary path in ${where}.`);
    }
  }

  /** Renames all outputs, with those of `last` after the others. If one cannot be renamed, the old files are put back. */
  commit(last: StagedOutput[]): void {
    const undo: (() => void)[] = [];
    for (const output of [...this.outputs.filter((each) => !last.includes(each)), ...last]) {
      try {
        this.#replace(output, undo);
      } catch (error) {
        for (const step of undo.reverse()) ifAllowed(step);
        throw fileErrorOf(`replace ${output.name}`, error);
      }
    }
  }

  remove(): void {
    for (const folder of this.#folders.values()) folder.remove();
    this.#folders.clear();
  }

  #replace({ name, target, temporary }: StagedOutput, undo: (() => void)[]): void {
    const [old, own] = [checkReplaceable(name, target), statOf(temporary)];
    const backup = join(dirname(temporary), `.bosswork-old-${undo.length}`);
    if (old && old.isFile() === own?.isFile()) {
      // The owner comes first, since a change of it clears the setuid bit.
      if (old.uid !== own.uid || old.gid !== own.gid)
        ifAllowed(() => chownSync(withRawBytes(temporary), old.uid, old.gid));
      if (old.mode !== own.mode) chmodSync(withRawBytes(temporary), old.mode & 0o7777);
    }
    if (old && !(old.isFile() && own?.isFile())) {
      // Only a file can be renamed over a file.
      rename(target, backup);
      undo.push(() => rename(backup, target));
    } else if (
      old &&
      this.outputs.length > 1 &&
      ifAllowed(() => linkSync(withRawBytes(target), withRawBytes(backup)))
    ) {
      rename(temporary, target);
      return void undo.push(() => rename(backup, target));
    }
    rename(temporary, target);
    if (!old?.isFile() || !own?.isFile()) undo.push(() => rename(target, temporary));
  }
}
