import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT } from '../support/helpers.ts';

test('with --enable-source-maps, a stack trace leads to the line in src/ that threw', () => {
  const code = `try { require('bosswork').registerClass(1); } catch (error) { console.log(error.stack); }`;
  const stack = execFileSync(process.execPath, ['--enable-source-maps', '-e', code], { cwd: ROOT, encoding: 'utf8' });
  const [, file, line] = /^ +at .*\((.+):(\d+):\d+\)$/m.exec(stack);
  expect(file).toBe(join(ROOT, 'src/codec/registry.ts'));
  expect(readFileSync(file, 'utf8').split('\n')[line - 1]).toContain('throw new TypeError(`registerClass()');
});

test('every bundle has a source map whose sources exist', () => {
  const dist = join(ROOT, 'dist');
  const bundles = readdirSync(dist).filter((name) => /\.c?js$/.test(name));
  expect(bundles).toContain('bosswork-worker.js');
  for (const name of bundles) {
    expect(readFileSync(join(dist, name), 'utf8')).toContain(`//# sourceMappingURL=${name}.map`);
    const { sources } = JSON.parse(readFileSync(join(dist, `${name}.map`), 'utf8'));
    expect(sources.filter((path) => !/^(builtin|generated):/.test(path) && !existsSync(join(dist, path)))).toEqual([]);
  }
});
