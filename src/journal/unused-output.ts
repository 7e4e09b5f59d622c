// Removes the files of a journal's output folder that no saved outcome needs, such as those that a killed run has left.
import { closeSync, lstatSync, openSync, readdirSync, readSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { eachLine } from '../util/lines.js';

/** How a spool names its file. Any other file in the folder is the user's. */
const SPOOL_NAMES = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

function forEachLine(path: string, visit: (line: string) => void): void {
  const [descriptor, buffer, add] = [openSync(path, 'r'), Buffer.allocUnsafe(1024 * 1024), eachLine(visit)];
  try {
    for (let length; (length = readSync(descriptor, buffer)) > 0;) add(buffer.subarray(0, length));
  } finally {
    closeSync(descriptor);
  }
}

/**
 * The files that the journal names, and when it was begun, or 0 if it does not say. The lines are searched as text, so
 * that one which is damaged, or of a later version, keeps its files too.
 */
function scan(journal: string, files: Set<string>): { needed: Set<string>; begunAt: number } {
  /** By job id, so that a job's last outcome replaces its earlier ones. Other lines count from -1 down. */
  const named = new Map<number, string[]>();
  let [count, begunAt] = [0, 0];
  forEachLine(journal, (line) => {
    if (++count === 2) begunAt = Number(/^\{"status":"started","at":(\d+)/.exec(line)?.[1] ?? 0);
    const key = Number(/^\{"id":(\d+),"status":"(?:done|failed)",.*\}$/s.exec(line)?.[1] ?? -count);
    const names = line.match(SPOOL_NAMES)?.filter((name) => files.has(name));
    if (names?.length) named.set(key, names);
    else named.delete(key);
  });
  return { needed: new Set([...named.values()].flat()), begunAt };
}

/** Only for the run that holds the journal's lock, and before its first command. */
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
