import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { serve } from 'bosswork';
import { describe, expect, test } from 'vitest';
import { caught, cleanups, cli, folder, node, openPool, readLines, ROOT, runAll, values } from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn } from '../support/suites.ts';

const returning = (value) => `export default (): string => '${value}';`;

describe('a module that is named by the file it compiles to', () => {
  test.each([
    ['w.js', 'w.ts'],
    ['w.js', 'w.tsx'],
    ['w.jsx', 'w.tsx'],
    ['w.mjs', 'w.mts'],
    ['w.cjs', 'w.cts'],
  ])('%s finds %s', async (name, source) => {
    const worker = pathToFileURL(folder({ [source]: returning(source) })(name));
    expect(await openPool({ worker }).exec(1)).toBe(source);
  });

  test('a file of that very name comes first, and another kind of module does not count', async () => {
    const path = folder({ 'w.js': 'export default () => "js"', 'w.ts': returning('ts') });
    expect(await openPool({ worker: path('w.js') }).exec(1)).toBe('js');
    expect((await caught(openPool({ worker: path('w.mjs') }).exec(1))).message).toContain(
      `Cannot find module ${path('w.mjs')}.`,
    );
  });

  test('the command runs it, and does not overwrite it', async () => {
    const { run, path } = project({ 'w.ts': returning('ts'), 'jobs.jsonl': '1\n' });
    expect(values(recordsOf((await run(['jobs.jsonl', '-w', 'w.js'])).stdout))).toEqual(['ts']);
    expect((await run(['jobs.jsonl', '-w', 'w.js', '-o', 'w.ts'])).stderr).toContain('w.ts is the worker module');
    expect(readLines(path('w.ts'))).toEqual([returning('ts')]);
  });

  test('serve() and the serve command run it', async () => {
    const path = folder({
      'app.ts': `import { appendFileSync } from 'node:fs';
        appendFileSync(new URL('log', import.meta.url), 'up\\n' as string);
        export default (worker) => worker.sleep(120_000);`,
    });
    const service = await serve({ worker: path('app.js'), workers: 1 });
    cleanups.push(() => service.stop({ force: true }));
    const command = cli(['serve', 'app.js', '-j', '1'], { cwd: path() });
    await command.printed('serving');
    command.kill('SIGTERM');
    expect([(await command.ended).code, readLines(path('log'))]).toEqual([0, ['up', 'up']]);
  });

  test('its journal resumes by either name, before and after it is compiled', async () => {
    const path = folder({ 'w.ts': returning('ts'), 'w.mts': returning('mts') });
    const resume = async (name, jobs) => {
      const pool = openPool({ worker: path(name), workers: 1, journal: path('journal') });
      return values(await runAll(pool, jobs).finally(() => pool.close()));
    };
    expect(await resume('w.js', [1])).toEqual(['ts']);
    expect(await resume('w.ts', [1])).toEqual(['ts']);
    writeFileSync(path('w.js'), 'export default () => "js"');
    expect(await resume('w.js', [1, 2])).toEqual(['ts', 'js']);
    rmSync(path('w.js'));
    expect(await resume('w.js', [1, 2, 3])).toEqual(['ts', 'js', 'ts']);
    expect((await caught(resume('w.mjs', [1]))).message).toContain('belongs to the module');
  });

  test.each([
    ['src/w.ts', 'dist/w.js', true],
    ['build/src/jobs/w.mjs', 'src/jobs/w.mts', true],
    ['src/w.js', 'dist/w.js', false],
    ['src/w.ts', 'lib/w.ts', false],
    ['src/w.ts', 'other/w.js', false],
    ['src/a/w.ts', 'dist/b/w.js', false],
  ])('the journal of %s is resumed by %s: %s', async (first, second, resumes) => {
    const header = { bosswork: 'journal', format: 1, module: `/moved/${first}`, relative: first };
    const path = folder({ [second]: 'export default () => 1', journal: `${JSON.stringify(header)}\n` });
    const run = runAll(openPool({ worker: path(second), workers: 1, journal: path('journal') }), [1]);
    if (resumes) expect(values(await run)).toEqual([1]);
    else
      expect((await caught(run)).message).toContain(
        'Give `acceptChange: true` to keep the jobs that are done, or name another file',
      );
  });
});

describe('tsconfig.json', () => {
  const aliasTo = (target) => `{ "compilerOptions": { "paths": { "@/*": ["./${target}/*"] } } } // A comment`;
  const FILES = {
    'tsconfig.json': aliasTo('outer'),
    'outer/name.ts': 'export const name = "outer";',
    'app/tsconfig.json': '{ "extends": "./base.json" }',
    'app/base.json': aliasTo('lib'),
    'app/lib/name.ts': 'export const name = "app";',
    'app/src/w.ts': `import { name } from '@/name'; export default () => [name, process.env.TSX_TSCONFIG_PATH].join();`,
    'boss.js': `import { Pool } from 'bosswork';
      console.log(await new Pool({ worker: 'app/src/w.ts', ...JSON.parse(process.argv[2] ?? '{}') }).exec(1));`,
  };
  const TSX = join(ROOT, 'node_modules/tsx/dist/cli.mjs');
  const output = (files, args, env) => node(args, { cwd: folder({ ...FILES, ...files })(), env }).ended;

  oneIn(3).each([
    ['an ES module', {}, ['boss.js']],
    ['CommonJS', { 'app/package.json': '{}' }, ['boss.js']],
    ['no workers', {}, ['boss.js', '{"workers":0}']],
    ['a boss under tsx', {}, [TSX, 'boss.js']],
    ['CommonJS and a boss under tsx', { 'app/package.json': '{}' }, [TSX, 'boss.js']],
  ])("the worker's own counts, with %s", async (_, files, args) => {
    expect(await output(files, args)).toMatchObject({ code: 0, stdout: 'app,\n', stderr: '' });
  });

  test('its compiler options count too', async () => {
    const path = folder({
      'tsconfig.json': '{ "compilerOptions": { "jsxFactory": "tag" } }',
      'w.tsx': 'const tag = (name: string) => name; export default () => <b />;',
    });
    expect(await openPool({ worker: path('w.tsx') }).exec(1)).toBe('b');
  });

  test("a module that has none uses the working directory's", async () => {
    const worker = folder({ 'w.ts': FILES['app/src/w.ts'] })('w.ts');
    expect(await openPool({ worker, cwd: folder(FILES)() }).exec(1)).toBe('outer,');
  });

  test('TSX_TSCONFIG_PATH comes first, also with `cwd`', async () => {
    const { stdout } = await output({}, ['boss.js', '{"cwd":"app"}'], { TSX_TSCONFIG_PATH: 'tsconfig.json' });
    expect(stdout).toMatch(/^outer,/);
  });

  test('one that cannot be read draws a warning, and the module still runs', async () => {
    const { stdout, stderr } = await output({ 'app/tsconfig.json': '{ "extends": "not-installed" }' }, ['boss.js']);
    expect(stdout).toBe('outer,\n');
    expect(stderr).toMatch(/Cannot use .*app.tsconfig\.json, so it is ignored: .*not-installed/);
  });
});
