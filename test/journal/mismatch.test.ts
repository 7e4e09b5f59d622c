import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cli, collect, folder, linesOf, openPool, range, warnings } from '../support/helpers.ts';
import { ECHO, jsonLines, project } from '../support/run.ts';
import { slow } from '../support/suites.ts';

const JOURNAL = ['--journal', 'j', '-q'];

test('other worker data gets a warning until a job has run with it, and is not stored', async () => {
  const { run, path } = project();
  const stderrOf = async (input, ...flags) => (await run([...ECHO, ...JOURNAL, ...flags], { input })).stderr;
  const changed = expect.stringMatching(/^bosswork: The worker data .* has changed[^\n]*\n$/);
  expect(await stderrOf('a\n', '--worker-data', '"first secret"')).toBe('');
  expect(await stderrOf('a\n', '--worker-data', '"first secret"')).toBe('');
  expect(await stderrOf('a\n')).toEqual(changed);
  expect(await stderrOf('a\nb\n', '--worker-data', '"second secret"')).toEqual(changed);
  expect(await stderrOf('a\nb\n', '--worker-data', '"second secret"')).toBe('');
  const journal = readFileSync(path('j'), 'utf8');
  expect(journal).not.toContain('secret');
  expect(new Set(journal.match(/"hash":"\w+"/g)).size).toBe(5);
});

test("a pool warns of other workerData, and not of its own second run's new jobs", async () => {
  const [path, seen] = [folder({ 'worker.js': 'export default (n) => n;' }), warnings()];
  for (const workerData of [new Date(1), new Date(1), new Date(2)]) {
    expect(seen).toEqual([]);
    const pool = openPool({ worker: path('worker.js'), journal: path('j'), workerData });
    for (const jobs of [[1], [2]]) await collect(pool.map(jobs));
    await pool.close();
  }
  expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining('`workerData`) has changed')]);
});

slow.each([40, 1200])('if none of %i jobs matches, a warning comes before the first one ends', async (count) => {
  const { run, begin } = project({
    'worker.js': 'export default (row) => row.added && new Promise((resolve) => setTimeout(resolve, 50_000));',
  });
  const args = ['-w', 'worker.js', '--format', 'jsonl', ...JOURNAL, '--shutdown-timeout', '1ms'];
  await run(args, { input: jsonLines(range(count).map((n) => ({ n }))) });
  const second = begin(args, { input: jsonLines(range(count).map((n) => ({ n, added: 1 }))) });
  await second.printed('None of the saved jobs');
  expect([second.stdout, second.stderr]).toEqual(['', expect.stringContaining('a column or key that was added')]);
  second.kill('SIGTERM');
  await second.ended;
});

slow('new jobs in front of the saved ones get no warning', async () => {
  const { run } = project();
  await run([...ECHO, ...JOURNAL], { input: 'a\n' });
  expect((await run([...ECHO, ...JOURNAL], { input: `${range(200).join('\n')}\na\n` })).stderr).toBe('');
});

slow.each([0, 1, 2])('one resume repairs a journal whose id line %i is damaged', async (which) => {
  const { run, path } = project();
  const resume = (count) => run([...ECHO, ...JOURNAL], { input: `${range(count).join('\n')}\n` });
  for (const count of [5, 10, 15]) await resume(count);
  const text = readFileSync(path('j'), 'utf8');
  writeFileSync(path('j'), text.replace(`{"from":${which * 5 + 1},`, '{"fr?'));
  expect((await resume(15)).stderr).toContain('1 damaged line');
  const { stdout, stderr } = await cli(['results', path('j'), '--lines']).ended;
  expect([linesOf(stdout).sort((a, b) => a - b), stderr]).toEqual([range(15).map(String), '']);
  expect((await resume(15)).stderr).toBe('');
});

slow('exec() and stream() jobs have ids that no job of the journal can have', async () => {
  const path = folder({ 'worker.js': 'export default (_, job) => job.id;' });
  const pool = openPool({ worker: path('worker.js'), journal: path('j') });
  const others = [await pool.exec(0), ...(await collect(pool.stream(0)))];
  expect(await collect(pool.mapValues([1, 2]))).toEqual([1, 2]);
  expect(others).toEqual([10_000_000_001, 10_000_000_002]);
});
