import { cpSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folder, node, ROOT } from '../support/helpers.ts';

test('a run that reads a pipe loads dependencies that are symlinks, as pnpm installs them', async () => {
  const manifest = readFileSync(join(ROOT, 'package.json'), 'utf8');
  const path = folder({ 'package.json': manifest });
  cpSync(join(ROOT, 'dist'), path('dist'), { recursive: true });
  for (const name of Object.keys(JSON.parse(manifest).dependencies))
    symlinkSync(join(ROOT, 'node_modules', name), path(`node_modules/${name}`));
  const args = [path('dist/cli.js'), 'run', '-v', '-c', 'echo'];
  expect(await node(args, { input: Buffer.from('café\n', 'latin1') }).ended).toMatchObject({
    code: 0,
    stdout: 'café\n',
  });
});
