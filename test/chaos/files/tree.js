// Reads and writes trees of files.
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** The content of each file at or below these paths, by its path from `root`. */
export function filesAt(root, paths) {
  const entriesAt = (path) =>
    statSync(join(root, path)).isFile()
      ? [[path, readFileSync(join(root, path), 'utf8')]]
      : readdirSync(join(root, path)).flatMap((name) => entriesAt(`${path}/${name}`));
  return Object.fromEntries(paths.filter((path) => existsSync(join(root, path))).flatMap(entriesAt));
}

export function write(path, text) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, text);
}
