// Reads and edits the files of a seed's jobs.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The text of each file, or null if it is missing. */
export const textsOf = (folder, files) =>
  files.map((file) => (existsSync(join(folder, file)) ? readFileSync(join(folder, file), 'utf8') : null));

export function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}

/** A file that is missing cannot be spoiled: in a folder, it would be one that no job has written. */
export function edit(folder, changes) {
  for (const [file, text] of Object.entries(changes)) {
    const path = join(folder, file);
    if (text === null) rmSync(path, { force: true });
    else if (text !== 'spoiled' || existsSync(path)) write(path, text);
  }
}

/** The temporary folders in `out` and in its own folders. */
export const temporaryIn = (folder) =>
  ['out', 'out/0', 'out/1', 'out/2']
    .filter((parent) => existsSync(join(folder, parent)))
    .flatMap((parent) => readdirSync(join(folder, parent)).map((name) => `${parent}/${name}`))
    .filter((path) => path.includes('.bosswork'));
