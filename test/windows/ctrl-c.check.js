import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CLI,
  fixture,
  folder,
  isAlive,
  onConsole,
  pidsIn,
  readLines,
  recordsOf,
  test,
  until,
  WORKER,
} from './helpers.js';

const RUN = [CLI, 'run', '-w', WORKER, '--handler', 'gated', '-j', '1', ':::', '1', '3', '4'];

/** Starts a boss, and waits until its second job runs a program. */
async function busy(args) {
  const path = folder();
  const boss = onConsole(args, { cwd: path() });
  const [program] = await pidsIn(path('pids'), 1);
  return { ...boss, path, program };
}

test('after Ctrl-C, the running job and its program finish, and the worker tears down', async () => {
  const { pressCtrlC, output, ended, path } = await busy(RUN);
  pressCtrlC();
  await until(() => output.stderr.includes('Finishing 1 running job'));
  writeFileSync(path('release'), '');
  const { code, stdout } = await ended;
  const done = recordsOf(stdout).filter(({ status }) => status === 'done');
  assert.deepEqual([code, done.map(({ value }) => value)], [130, ['value 1', 'value 3']]);
  assert.deepEqual([readLines(path('started')), readLines(path('events'))], [['1', '3'], ['teardown']]);
});

test('a second Ctrl-C aborts the job and kills its program', async () => {
  const { pressCtrlC, output, ended, path, program } = await busy(RUN);
  pressCtrlC();
  await until(() => output.stderr.includes('Finishing 1 running job'));
  // A repeat within 300 ms counts as the same key press.
  await sleep(400);
  pressCtrlC();
  assert.deepEqual([(await ended).code, readLines(path('events'))[0], isAlive(program)], [130, 'aborted', false]);
});

// Wine cannot generate the event of Ctrl-Break, so the boss emits what Node would.
test('SIGBREAK aborts at once', async () => {
  const { ended, path, program } = await busy(['--require', fixture('emit-break.cjs'), ...RUN]);
  writeFileSync(path('break'), '');
  assert.deepEqual([(await ended).code, readLines(path('events'))[0], isAlive(program)], [149, 'aborted', false]);
});

test("Ctrl-C stops a script's map() gracefully", async () => {
  const { pressCtrlC, output, ended, path } = await busy([fixture('boss.js'), 'gated', '[1, 3, 4]']);
  pressCtrlC();
  await until(() => output.stdout.includes('interrupted'));
  writeFileSync(path('release'), '');
  const { code, stdout } = await ended;
  assert.deepEqual([code, stdout.match(/done/g).length], [130, 2]);
  assert.deepEqual([readLines(path('started')), readLines(path('events'))], [['1', '3'], ['teardown']]);
});

test('Ctrl-C that ends a worker while Node starts is an interruption, and fails no job', async () => {
  const path = folder({
    'slow.cjs': `if (process.argv[1].includes('bosswork-worker')) {
      require('fs').mkdirSync('pids/' + process.pid, { recursive: true });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
    }`,
  });
  const { pressCtrlC, ended } = onConsole(['--require', './slow.cjs', ...RUN], { cwd: path() });
  await pidsIn(path('pids'), 1);
  pressCtrlC();
  const { code, stdout, stderr } = await ended;
  assert.deepEqual([code, recordsOf(stdout).filter(({ status }) => status === 'failed')], [130, []]);
  assert.doesNotMatch(stderr, /error|cannot/i);
});
