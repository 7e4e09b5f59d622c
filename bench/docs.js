// Writes a run's results into docs/benchmarks.md, between the two comments for its version of Node.
import { readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { table } from './report.js';

const PAGE = new URL('../docs/benchmarks.md', import.meta.url);

/** By the first group of each. */
const HEADINGS = {
  real: 'Real work',
  tiny: 'Small jobs',
  requests: 'Requests and servers',
  start: 'Starting workers',
  cli: 'The command',
  serve: 'Services and queues',
  limits: 'Limits and back-off',
};

function sectionsOf(verdicts) {
  const byHeading = new Map();
  let heading;
  for (const verdict of verdicts) {
    heading = HEADINGS[verdict.group] ?? heading;
    byHeading.set(heading, [...(byHeading.get(heading) ?? []), verdict]);
  }
  return [...byHeading].map(([title, rows]) => `### ${title}\n\n${table(rows)}`);
}

export function replaceTables(verdicts) {
  const comment = `<!-- Generated on Node ${parseInt(process.versions.node)} -->`;
  const parts = readFileSync(PAGE, 'utf8').split(comment);
  if (parts.length !== 3) throw new Error(`docs/benchmarks.md needs two lines ${comment}`);
  const machine = `Node ${process.version}, on ${cpus().length} cores (${cpus()[0].model.trim()}).`;
  parts[1] = ['', machine, ...sectionsOf(verdicts), ''].join('\n\n');
  writeFileSync(PAGE, parts.join(comment));
}
