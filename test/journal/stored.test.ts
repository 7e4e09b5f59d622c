import { chmodSync, cpSync, existsSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { cli, fixture, folder, linesOf, node, readLines } from '../support/helpers.ts';
import { oneIn } from '../support/suites.ts';
import { batchOf, namesFor } from './stored-batches.js';

function batch(name, commit) {
  const { files, args, again, env } = batchOf(name);
  const path = folder(files);
  for (const suffix of commit ? ['', '.output'] : []) {
    const stored = fixture(`stored/${commit}/${name}.journal${suffix}`);
    if (!suffix || existsSync(stored)) cpSync(stored, path(`j${suffix}`), { recursive: true });
  }
  if (commit) chmodSync(path('j'), 0o600);
  return { path, again, run: () => node(args, { cwd: path(), env }).ended };
}

const comparable = (stdout) =>
  stdout
    .replace(/,"duration":[\d.]+|,"resumed":true|"stack":"(?:[^"\\]|\\.)*"/g, '')
    .replace(/^(\d+) true/gm, '$1 undefined');

describe.each(['d5ead69', '20ff848'])('a journal that %s wrote', (commit) => {
  oneIn(5).each(namesFor(commit))(
    'with %s resumes to the output of a clean run, and runs only its failed job',
    async (name) => {
      const [clean, stored] = [batch(name), batch(name, commit)];
      const expected = await clean.run();
      for (let i = 0; i < 2; i++) {
        const { code, stdout, stderr } = await stored.run();
        expect(readLines(stored.path('ran'))).toEqual([stored.again]);
        expect([code, comparable(stdout)]).toEqual([expected.code, comparable(expected.stdout)]);
        expect(stderr).not.toMatch(/journal j /);
      }
      const results = await Promise.all([clean, stored].map(({ path }) => cli(['results', path('j')]).ended));
      expect(linesOf(results[1].stdout)).toHaveLength(linesOf(results[0].stdout).length);
    },
  );

  test('warns before a chunk that may repeat its work', async () => {
    const { path, run } = batch('chunks', commit);
    writeFileSync(path('in'), 'a\nb\nc\nd\ne\nf\n');
    expect((await run()).stderr).toMatch(/not grouped as it was for 1 done job .* may run again/);
    expect(readLines(path('ran'))).toEqual(['c d', 'e f']);
  });

  test('knows the records of its chunks after one resume', async () => {
    const { path, run } = batch('chunks', commit);
    await run();
    writeFileSync(path('in'), 'f\na\nb\nc\nd\ne\n');
    expect(await run()).toMatchObject({ code: 0, stderr: '' });
    expect(readLines(path('ran'))).toEqual(['c d', 'f']);
  });
});
