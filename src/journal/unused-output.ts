// Removes the files of a journal's output folder that no saved outcome needs, such as those that a killed run has left.
import { closeSync, lstatSync, openSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Scanner } from './scan.js';

/** How a spool names its file. Any other file in the folder is the user's. */
const SPOOL_NAMES = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

/**
 * The files that the lines which still count name, and when the journal was begun. The lines are searched as text, so
 * that one which is damaged, or of a later version, keeps its files too.
 */
function scan(journal: string, files: Set<string>): { needed: Set<string>; begunAt: number } {
  /** By job id, or by the offset of a line that is no job's. */
  const [outcomes, prepared, others] = [1, 2, 3].map(() => new Map<number, string[]>());
  function note(named: Map<number, string[]>, key: number, offset: number, length: number): void {
    const text = scanner.bytesAt(offset, length).toString('latin1');
    const names = text.match(SPOOL_NAMES)?.filter((name) => files.has(name));
    if (names?.length) named.set(key, names);
    else named.delete(key);
  }
  const descriptor = openSync(journal, 'r');
  const scanner: Scanner = new Scanner(descriptor, journal, {
    outcome: (id, failed, offset, length) => {
      note(outcomes, id, offset, length);
      if (!failed) prepared.delete(id);
    },
    dropped: (id) => outcomes.delete(id),
    prepared: (id, offset, length) => note(prepared, id, offset, length),
    ignored: (_, offset, length) => note(others, offset, offset, length),
  });
  try {
    while (scanner.next());
  } finally {
    closeSync(descriptor);
  }
  const needed = new Set([outcomes, prepared, others].flatMap((named) => [...named.values()].flat()));
  return { needed, begunAt: scanner.begunAt };
}

/** Only for the holder of the journal's lock, and before a run's first command. */
export function removeUnusedOutput(journal: string, folder: string): void {
  try {
    // A link may lead to a folder that other journals use too.
    if (!lstatSync(folder).isDirectory()) return;
    const files = new Set(readdirSync(folder).filter((name) => name.match(SPOOL_NAMES)?.[0] === name));
    if (files.size === 0) return;
    const { needed, begunAt } = scan(journal, files);
    for (const name of files) {
      const path = join(folder, name);
      // An older file belongs to a journal that had this name before, and may only have been moved aside.
      if (!needed.has(name) && lstatSync(path).mtimeMs >= begunAt) rmSync(path);
    }
  } catch {
    // Most journals have no such folder. A file that stays costs only space.
  }
}
