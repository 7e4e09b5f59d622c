import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { folder, node, ROOT } from '../support/helpers.ts';
import { oneIn, slow } from '../support/suites.ts';

const RUN = 'test/chaos/files/run.js';

oneIn(3).each([1, 2, 3, 4, 5])('random changes and kills end in a build from scratch: seed %i', async (seed) => {
  const { code, stdout, stderr } = await node([join(ROOT, RUN), seed, seed % 3 === 1 ? 3 : 6]).ended;
  expect([code, stderr]).toEqual([0, '']);
  const { killed, ran, resumed } = JSON.parse(stdout);
  expect(Math.min(killed, ran, resumed)).toBeGreaterThan(0);
});

slow.each([
  ['forgets what a job comes after', 'line.after !== state?.after', 'false'],
  ['forgets the revision', 'line.revision !== revision', 'false'],
  ['forgets an edit that it has renamed', '!prepared?.edits', 'true'],
])('the model catches a boss that %s', async (_, code, fault) => {
  const path = folder({ 'package.json': readFileSync(join(ROOT, 'package.json')) });
  for (const part of ['dist', 'test/chaos']) cpSync(join(ROOT, part), path(part), { recursive: true });
  for (const name of ['p-queue', 'superjson'])
    symlinkSync(join(ROOT, 'node_modules', name), path(`node_modules/${name}`));
  const files = readdirSync(path('dist'), { recursive: true })
    .map((name) => path(`dist/${name}`))
    .filter((file) => file.endsWith('.js') && readFileSync(file, 'utf8').includes(code));
  expect(files).not.toEqual([]);
  for (const file of files) writeFileSync(file, readFileSync(file, 'utf8').replace(code, fault));
  const ended = await node([path(RUN), 2, 9]).ended;
  expect([ended.code, ended.stderr]).toEqual([1, expect.stringContaining('AssertionError')]);
});
