// Under Node's permission model, with reads limited to the app, bosswork works or names the flag that it needs.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CLI, folder, node, readLines, ROOT, until } from '../support/helpers.ts';
import { daemon } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

const has = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
const MODEL = has('--permission') ? '--permission' : '--experimental-permission';
const SPAWN = '--allow-child-process';
const PROC = '--allow-fs-read=/proc';

const FILES = {
  'worker.js': "import { writeFileSync } from 'node:fs'; export default (name) => writeFileSync(name, '');",
  'boss.js': `import { Pool } from 'bosswork';
    const pool = new Pool({ worker: 'double.js', workers: 2 });
    await pool.ready();
    console.log(String(await pool.exec(21)));`,
  'double.js': 'export default (n) => 2 * n;',
  'app.js': daemon(),
};

/** Starts Node in an app's folder, which it may read and write. */
function restricted(flags, args, env = () => ({})) {
  const path = folder(FILES);
  const app = [`--allow-fs-read=${ROOT}`, `--allow-fs-read=${path()}`, `--allow-fs-write=${path()}`];
  return Object.assign(node([MODEL, ...app, ...flags, ...args], { cwd: path(), env: env(path) }), { path });
}

oneIn(2).each([
  ['warns once that it cannot see /proc', [SPAWN], process.platform === 'linux' ? 1 : 0],
  ['has no warning if it can see /proc', [SPAWN, PROC], 0],
])('a pool runs, and %s', async (_, flags, warnings) => {
  const { code, stdout, stderr } = await restricted(flags, ['boss.js']).ended;
  expect([code, stdout, stderr.split(PROC).length - 1]).toEqual([0, '42\n', warnings]);
});

slow('a pool that may not spawn names the flag', async () => {
  expect((await restricted([], ['boss.js']).ended).stderr).toContain(`Start Node with ${SPAWN}.`);
});

slow('commands run if they may use the temporary folder, and name the flag if not', async () => {
  const args = [CLI, 'run', '-c', 'echo {}', ':::', 'a'];
  const [allowed, denied] = await Promise.all([
    restricted([SPAWN], args, (path) => ({ TMPDIR: path() })).ended,
    restricted([SPAWN], args).ended,
  ]);
  expect(allowed).toMatchObject({ code: 0, stdout: 'a\n' });
  expect(denied).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/access to \/.*Allow it with --allow-fs-write/),
  });
});

test('a journal works, or stops the run before its first job if Node forbids fdatasync', async () => {
  const probe = restricted([], ['-e', "fs.fdatasyncSync(fs.openSync('file', 'w'))"]);
  const run = restricted([SPAWN], [CLI, 'run', '-w', 'worker.js', '--journal', 'j', ':::', 'ran']);
  const [{ code: forbidden }, { code, stderr }] = await Promise.all([probe.ended, run.ended]);
  const outcome = [code, existsSync(run.path('ran')), stderr.includes('permission model forbids syncing')];
  expect(outcome).toEqual(forbidden ? [2, false, true] : [0, true, false]);
});

slow('a service runs without --allow-worker', async () => {
  const run = restricted([SPAWN, ...['--allow-net'].filter(has)], [CLI, 'serve', 'app.js', '-j', '1']);
  await until(() => readLines(run.path('notes')).length > 0 || run.child.exitCode !== null);
  await run.printed('serving');
  run.kill('SIGTERM');
  const { code, stderr } = await run.ended;
  expect([code, readLines(run.path('notes'))], stderr).toEqual([0, ['start', 'stop', 'teardown']]);
  expect(stderr).not.toContain('worker failed');
});
