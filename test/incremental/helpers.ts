import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fixture, folder, openPool, readLines } from '../support/helpers.ts';

/** A folder with these files, and pools on test/fixtures/files.js that work in it. */
export function project(files = {}, defaults = {}) {
  const path = folder(files);
  const open = (options) =>
    openPool({ worker: fixture('files.js'), cwd: path(), onResult: () => undefined, ...defaults, ...options });
  return {
    path,
    open,
    read: (name) => (existsSync(path(name)) ? readFileSync(path(name), 'utf8') : undefined),
    write: (name, text = '') => writeFileSync(path(name), text),
    remove: (name) => rmSync(path(name), { recursive: true }),
    /** The temporary folders at any depth. */
    leftovers: (top = '') =>
      readdirSync(path(top))
        .filter((name) => name !== 'node_modules')
        .flatMap((name) => [name, ...entriesOf(path(`${top}/${name}`))])
        .filter((name) => name.includes('.bosswork-')),
    /** The attempts since the last call, sorted. */
    ran() {
      const lines = readLines(path('runs.log'));
      rmSync(path('runs.log'), { force: true });
      return lines.sort();
    },
    /** One batch in a new pool with a journal. `jobs` are pairs of data and options, or a function that adds them. */
    async run(jobs, options) {
      const pool = open({ journal: path('j'), ...options });
      if (typeof jobs === 'function') jobs(pool);
      else for (const [data, own] of jobs) pool.addJob(data, own);
      const records = await pool.run();
      await pool.close();
      return records;
    },
  };
}

function entriesOf(path) {
  try {
    return readdirSync(path, { recursive: true });
  } catch {
    return [];
  }
}

export const codes = (records) => records.map(({ status, error }) => error?.code ?? status);

/** Resolves `paths` with the job's temporary paths once it has written them. */
export function whenWritten() {
  let onProgress;
  const paths = new Promise((resolve) => (onProgress = resolve));
  return { paths, onProgress };
}
