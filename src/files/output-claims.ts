// Keeps jobs from replacing the run's own files, and two jobs of a run from writing the same output.
import { fstatSync, type Stats } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { FileError, fileErrorOf } from './file-error.js';
import { entryOf, keyOf, statOf, targetOf } from './paths.js';
import type { Output } from './staged-outputs.js';

/** A file of the run itself, by its path or its descriptor. `role` is as in "the journal". */
export interface ProtectedFile {
  file: string | number;
  role: string;
}

export class OutputClaims {
  /** By real path: the id of the job that writes it, or its role. */
  readonly #owners = new Map<string, number | string>();
  /** The folders above those paths, with one of the owners below each. */
  readonly #ancestors = new Map<string, number | string>();
  readonly #realFolders = new Map<string, string>();
  /** Files that are open under a name that is not known, as after `< jobs.txt`. */
  readonly #open: { stats: Stats; role: string }[] = [];

  constructor(files: ProtectedFile[]) {
    for (const { file, role } of files) {
      try {
        if (typeof file === 'number') this.#open.push({ stats: fstatSync(file), role });
        else this.#add(keyOf(targetOf(resolve(file))), role);
      } catch {
        // What cannot be reached cannot be replaced either.
      }
    }
  }

  /** Throws if an output is, holds or is inside one that has been claimed. It does not look at the outputs themselves. */
  claim(id: number, outputs: Output[]): void {
    for (const { name, path } of outputs) this.#claim(id, name, () => entryOf(path, this.#realFolders));
  }

  /** The same for the files that outputs are links to. */
  claimLinked(id: number, outputs: Output[]): void {
    for (const { name, path } of outputs)
      this.#claim(id, name, () => (statOf(path, false)?.isSymbolicLink() ? targetOf(path) : undefined));
  }

  /** Throws if a job that is about to run would replace one of the open files. */
  checkNotOpen(name: string, target: string): void {
    const own = this.#open.length > 0 ? statOf(target) : undefined;
    const role = own?.isFile() && this.#open.find(({ stats }) => stats.dev === own.dev && stats.ino === own.ino)?.role;
    if (role) throw new FileError('ERR_OUTPUT_CONFLICT', `The output ${name} is ${role}. Name another file.`);
  }

  #claim(id: number, name: string, find: () => string | undefined): void {
    try {
      const path = find();
      if (path === undefined) return;
      const key = keyOf(path);
      const problem = this.#problemOf(key, id);
      if (problem) throw new FileError('ERR_OUTPUT_CONFLICT', `The output ${name} ${problem}.`);
      this.#add(key, id);
    } catch (error) {
      throw fileErrorOf(`write ${name}`, error);
    }
  }

  #add(key: string, owner: number | string): void {
    this.#owners.set(key, owner);
    for (let folder = dirname(key); !this.#ancestors.has(folder); folder = dirname(folder))
      this.#ancestors.set(folder, owner);
  }

  #problemOf(key: string, id: number): string | undefined {
    const describe = (verb: string, owner: number | string): string =>
      typeof owner === 'string'
        ? `${verb} ${owner}. Name another file`
        : `${verb} ${owner === id ? 'another output of this job' : `an output of job ${owner}`}. Give each its own path`;
    const same = this.#owners.get(key);
    if (same !== undefined) return describe(typeof same === 'string' ? 'is' : 'is also', same);
    const below = this.#ancestors.get(key);
    if (below !== undefined) return describe('is a folder that holds', below);
    // No owner is above a folder that is already an ancestor.
    for (let folder = dirname(key); !this.#ancestors.has(folder) && folder !== key; folder = dirname((key = folder))) {
      const above = this.#owners.get(folder);
      if (above !== undefined) return describe('is inside', above);
    }
    return undefined;
  }
}
