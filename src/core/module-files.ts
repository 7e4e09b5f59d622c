// TypeScript's rule that a module is named by the file that it compiles to.
import { extname } from 'node:path';
import { exists } from './files.js';

/** In the order in which TypeScript tries them. */
const SOURCE_EXTENSIONS: Record<string, string[] | undefined> = {
  '.js': ['.ts', '.tsx'],
  '.jsx': ['.tsx', '.ts'],
  '.mjs': ['.mts'],
  '.cjs': ['.cts'],
};

function sourcesOf(path: string): string[] {
  const extension = extname(path);
  return SOURCE_EXTENSIONS[extension]?.map((source) => path.slice(0, -extension.length) + source) ?? [];
}

/** The file to load for this path: `worker.ts` for a `worker.js` that does not exist, and otherwise the path itself. */
export function moduleFile(path: string): string {
  return [path, ...sourcesOf(path)].find((file) => exists(file)) ?? path;
}

/** Whether the paths are equal, or one is what the other compiles to. */
export const isSameModule = (a: string, b: string): boolean =>
  a === b || sourcesOf(a).includes(b) || sourcesOf(b).includes(a);
