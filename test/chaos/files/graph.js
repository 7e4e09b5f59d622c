// The jobs of the model for files: what each reads and writes, and what it makes of that.
import { createHash } from 'node:crypto';
import { randomFrom } from '../random.js';

export const SOURCES = ['src/a', 'src/b', 'src/c', 'src/set/x', 'src/set/y'];
/** Jobs edit these in place, by adding a mark. */
export const NOTES = ['notes/a', 'notes/b'];
export const MARK = '+';

const digest = (text) => createHash('sha1').update(text).digest('hex').slice(0, 8);

/** Jobs in an order that puts each after its dependencies. `after` has their places. */
export function graphOf(seed) {
  const random = randomFrom(seed);
  const pick = (items) => items[Math.floor(random() * items.length)];
  const jobs = NOTES.map((note) => ({ kind: 'edit', reads: [note], writes: [note], after: [] }));
  for (const kind of ['file', 'folder', 'value', 'pair', 'coarse', 'folder', 'file', 'pair']) {
    const name = `out/${jobs.length}`;
    const after = jobs.map((_, i) => i).filter(() => random() < 0.25);
    // Some outputs of a dependency are inputs too. Others are read unannounced, which `after` must cover.
    const reads = [pick([...SOURCES.slice(0, 3), 'src/set'])];
    for (const i of after) if (random() < 0.3) reads.push(...jobs[i].writes);
    const writes = { value: [], pair: [`${name}.1`, `deep/${name}.2`] }[kind] ?? [name];
    jobs.push({ kind, reads, writes, after, uses: after.flatMap((i) => jobs[i].writes) });
  }
  return jobs;
}

/** The value and the files of a job. `textOf` gives the content of a file or folder. */
export function make({ kind, reads, writes, uses }, textOf, values, revision) {
  if (kind === 'edit') return { value: 'edited', files: { [writes[0]]: textOf(reads[0]) + MARK } };
  const whole = digest(JSON.stringify([[...reads, ...uses].map(textOf), values, revision]));
  // A coarse job often makes the same of other inputs, so that the jobs after it need not run.
  const text = kind === 'coarse' ? String(whole < '8') : whole;
  const names = kind === 'folder' ? [`${writes[0]}/all`, `${writes[0]}/${text[0]}/${text[1]}`] : writes;
  return { value: kind === 'file' ? 0 : text, files: Object.fromEntries(names.map((name) => [name, text])) };
}

/** The content of a file or folder in a map of files, or undefined if it is missing. */
export function textIn(files, path) {
  const inside = Object.entries(files).filter(([name]) => name.startsWith(`${path}/`));
  return files[path] ?? (inside.length > 0 ? JSON.stringify(inside.sort()) : undefined);
}
