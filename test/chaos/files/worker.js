// The handler of the model for files. With a `fault`, the first attempt throws or crashes after it has written.
import { appendFileSync } from 'node:fs';
import { make, textIn } from './graph.js';
import { filesAt, write } from './tree.js';

export default function ({ place, revision, fault, ...own }, job) {
  appendFileSync('runs', `${place}\n`);
  const { value, files } = make(own, (path) => textIn(filesAt('.', [path]), path), job.after, revision);
  const fails = fault !== undefined && job.attempt === 1;
  for (const [name, text] of Object.entries(files)) {
    const i = own.writes.findIndex((output) => name.startsWith(output));
    write(job.writes[i] + name.slice(own.writes[i].length), fails ? 'half' : text);
  }
  job.progress(0);
  if (fails && fault === 'crash') process.exit(1);
  if (fails) throw new Error('no luck');
  return value;
}
