// Tells the content of a file or folder by its hash, and hashes only what its stamp cannot vouch for.
import { sep } from 'node:path';
import { now } from '../util/clock.js';
import { hashOfFile, hashOfText, inTurn } from './hash.js';
import { fileListing, folderListing, type ListedFile, listFolder, type Listing } from './listing.js';
import { linkTextOf, statOf, targetOf } from './paths.js';

/** How many hashes and listings are remembered, for jobs that share an input. */
const REMEMBERED = { hashes: 1000, folders: 16 };

export interface Content {
  hash: string;
  stamp: string;
  /** If it is fresh, an equal stamp does not prove that the content is the same. */
  isFresh: boolean;
}

export interface Lookup {
  /** An earlier content of the path. */
  known: { hash: string; stamp?: string; isFresh?: boolean } | undefined;
  /** Throws to end the hashing early. */
  checkStop: () => void;
  /** Set for an input. An output's links are not followed. */
  input?: {
    /** A listing from after this time on the monotonic clock may be used again. */
    since: number;
    /** The absolute paths of the job's outputs and of the journal, which are no part of a folder that it reads. */
    outputs: string[];
  };
}

function remember<Value>(values: Map<string, Value>, most: number, key: string, value: Value): Value {
  if (values.size === most) values.clear();
  values.set(key, value);
  return value;
}

function withoutOutputs(listing: Listing, folder: string, outputs: string[]): Listing {
  if (outputs.length === 0) return listing;
  const prefix = targetOf(folder) + sep;
  const inside = outputs.map((path) => targetOf(path)).filter((target) => target.startsWith(prefix));
  if (inside.length === 0) return listing;
  const names = inside.map((target) => `${target.slice(prefix.length).replaceAll(sep, '/')}/`);
  const files = listing.files.filter(({ name }) => !names.some((output) => `${name}/`.startsWith(output)));
  return folderListing(files);
}

export class Contents {
  /** By stamp and path. */
  readonly #hashes = new Map<string, string>();
  readonly #folders = new Map<string, { at: number; listing: Promise<Listing> }>();

  /** Undefined if nothing is at the path. It returns a promise only if the stamp does not settle the matter. */
  of(path: string, lookup: Lookup): Content | undefined | Promise<Content> {
    const time = Date.now();
    const stats = statOf(path);
    if (!stats) return undefined;
    if (stats.isFile()) return this.ofListing(path, fileListing(path, stats, time), lookup);
    if (!stats.isDirectory()) throw new Error('it is neither a regular file nor a folder.');
    return this.#list(path, lookup).then((listing) => this.ofListing(path, listing, lookup));
  }

  ofListing(path: string, listing: Listing, { known, checkStop }: Lookup): Content | Promise<Content> {
    const { stamp, isFresh } = listing;
    const hash = known?.stamp === stamp && !known.isFresh ? known.hash : this.#hashes.get(stamp + path);
    if (hash !== undefined) return { hash, stamp, isFresh: false };
    return this.#hash(path, listing, checkStop).then((hash) => ({ hash, stamp, isFresh }));
  }

  /** Spares the jobs that read this path from hashing it. */
  add(path: string, { hash, stamp, isFresh }: Content): void {
    if (!isFresh) remember(this.#hashes, REMEMBERED.hashes, stamp + path, hash);
  }

  async #list(path: string, { input }: Lookup): Promise<Listing> {
    if (!input) return listFolder(path, false);
    let last = this.#folders.get(path);
    if (!last || last.at <= input.since)
      last = remember(this.#folders, REMEMBERED.folders, path, { at: now(), listing: listFolder(path, true) });
    return withoutOutputs(await last.listing, path, input.outputs);
  }

  #hash(path: string, { isFolder, files, stamp, isFresh }: Listing, checkStop: () => void): Promise<string> {
    const hashOf = ({ path, stats }: ListedFile): Promise<string> | string =>
      stats.isFile() ? hashOfFile(path, stats.size, checkStop) : `to ${stats.isSymbolicLink() ? linkTextOf(path) : ''}`;
    return inTurn(async () => {
      // Another job may have hashed it meanwhile.
      let hash = this.#hashes.get(stamp + path);
      if (hash !== undefined) return hash;
      const hashes: string[][] = [];
      for (const file of files) hashes.push([file.name, await hashOf(file)]);
      hash = isFolder ? hashOfText(JSON.stringify(hashes)) : hashes[0][1];
      this.add(path, { hash, stamp, isFresh });
      return hash;
    });
  }
}
