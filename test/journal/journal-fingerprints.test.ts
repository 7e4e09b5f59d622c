import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { journalJobs } from '../fixtures/journal-jobs.js';
import { fixture, folder, node, range } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const TOTAL = journalJobs().length;
const stored = (kind) => readFileSync(fixture(`stored/format-1-${kind}.journal`), 'utf8');

/** Each run is a process, since a registration cannot be undone. It gives `[id, resumed]` for each job. */
function batch(journal = '') {
  const path = folder({ 'worker.js': 'export default (data) => data;', j: journal });
  return async (registers, jobs = 'journalJobs()', warning = /^$/) => {
    writeFileSync(
      path('boss.js'),
      `import { Pool, registerCustom } from 'bosswork';
      import { journalJobs, unrelated } from ${JSON.stringify(fixture('journal-jobs.js'))};
      if (${registers}) registerCustom(unrelated, 'unrelated');
      const seen = [];
      const pool = new Pool({ worker: ${JSON.stringify(path('worker.js'))}, workers: 1, journal: 'j' });
      for await (const { id, resumed = false, error } of pool.map(${jobs})) seen.push(error?.message ?? [id, resumed]);
      console.log(JSON.stringify(seen));`,
    );
    const { stdout, stderr } = await node([path('boss.js')], { cwd: path() }).ended;
    expect(stderr).toMatch(warning);
    return JSON.parse(stdout);
  };
}

const numbered = (length, resumed, from = 1) => range(length, from).map((id) => [id, resumed]);

oneIn(2).each([true, false])(
  'a transformer for another type changes no fingerprint (first run has it: %s)',
  async (has) => {
    const run = batch();
    expect(await run(has)).toEqual(numbered(TOTAL, false));
    expect(await run(!has)).toEqual(numbered(TOTAL, true));
  },
);

describe.each(['registered', 'unregistered'])('a stored journal of a run that was %s', (kind) => {
  test.each([true, false])('matches (this run registers: %s)', async (registers) => {
    // The last job holds one object twice. Its stored fingerprint says so, and only a registered run encodes that.
    const total = kind === 'registered' && !registers ? TOTAL - 1 : TOTAL;
    expect(await batch(stored(kind))(registers, `journalJobs().slice(0, ${total})`)).toEqual(numbered(total, true));
  });

  slow('runs only a further duplicate and new data, which then keep their numbers', async () => {
    const run = batch(stored(kind));
    const jobs = `['twice', 'new', 'twice', 'twice', 7]`;
    const ids = [5, TOTAL + 1, 8, TOTAL + 2, 3];
    expect(await run(true, jobs)).toEqual(ids.map((id) => [id, id <= TOTAL]));
    expect(await run(false, jobs)).toEqual(ids.map((id) => [id, true]));
  });

  slow('runs the one of two duplicates that was not done, under its number', async () => {
    const run = batch(stored(kind).replace(/^\{"id":5,.*\n/m, ''));
    expect(await run(false, `['twice', 'twice']`)).toEqual([...numbered(1, false, 5), ...numbered(1, true, 8)]);
  });
});

test('a job that a journal has under both fingerprints gets the one that is done', async () => {
  const unfinished = stored('unregistered').replace(/^\{"id":.*\n/gm, '');
  const again = stored('registered')
    .replace(/^.*\n/, '')
    .replace(/^\{"(id|from)":(\d+)/gm, (_, key, id) => `{"${key}":${Number(id) + TOTAL}`);
  expect(await batch(unfinished + again)(true, '[7]')).toEqual([[TOTAL + 3, true]]);
});

slow('values that differ only in hidden state are different jobs', async () => {
  const run = batch();
  const money = 'new (class { #n; constructor(n) { this.#n = n; } toJSON() { return this.#n; } })';
  const jobs = (n) => `[new Headers({ a: '${n}' }), { q: new URLSearchParams('a=${n}') }, ${money}(${n})]`;
  await run(false, jobs(1));
  expect(await run(false, jobs(2), /None of the saved jobs/)).toEqual(numbered(3, false, 4));
  expect(await run(false, jobs(1))).toEqual(numbered(3, true));
});
