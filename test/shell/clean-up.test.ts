import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { cleanups, readLines, until } from '../support/helpers.ts';
import { hasProc, isAlive } from '../support/processes.ts';
import { ACTS, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow, withPrograms } from '../support/suites.ts';

/** `SLEEP NAME` notes its pid in the file NAME, and sleeps. */
const SLEEP = `sh -c 'echo $$ > $0; exec sleep 100'`;
const AWAIT = (name) => `until [ -s ${name} ]; do sleep 0.01; done`;

function commands(...names) {
  const own = project();
  const pidOf = (name) => Number(readLines(own.path(name))[0]);
  const alive = () => names.filter((name) => pidOf(name) && isAlive(pidOf(name)));
  cleanups.push(() => alive().forEach((name) => process.kill(pidOf(name), 'SIGKILL')));
  return { ...own, alive, started: () => names.filter(pidOf) };
}

oneIn(2).each([
  [[], []],
  [['--no-kill-detached'], ['session']],
])('a timeout ends what a command runs in another group or session, with %j', async (flags, spared) => {
  const { run, alive, started } = commands('group', 'session');
  const command = `setsid -f ${SLEEP} session >/dev/null 2>&1; timeout 100 ${SLEEP} {}`;
  const { code } = await run(['-c', command, '--timeout', '1s', '--kill-timeout', '60s', ...flags], { input: 'group' });
  expect([code, started(), alive()]).toEqual([1, ['group', 'session'], spared]);
});

slow('a daemon from a done command outlives the timeout of the next', async () => {
  const { run, alive } = commands('daemon');
  // ps tells start times only to the second.
  const [pause, timeout] = hasProc ? [':', '1s'] : ['sleep 1.1', '3s'];
  const command = `if [ {} = 1 ]; then setsid -f ${SLEEP} daemon >/dev/null 2>&1; ${AWAIT('daemon')}; ${pause}; else sleep 100; fi`;
  const { code } = await run(['-c', command, '--timeout', timeout, '-j', '1'], { input: '1\n2\n' });
  expect([code, alive()]).toEqual([1, ['daemon']]);
});

oneIn(2).each([
  ['in another group, with its output redirected', `timeout 100 ${SLEEP} {} >/dev/null 2>&1 &`],
  ['in another session, with the output open', `setsid -f ${SLEEP} {};`],
])('what a done command leaves %s is killed and counted', async (_, start) => {
  const { run, alive, started } = commands('left');
  const { code, stderr } = await run(['-c', `${start} ${AWAIT('left')}`], { input: 'left' });
  expect([code, started(), alive(), stderr]).toEqual([0, ['left'], [], expect.stringContaining('`wait`')]);
});

oneIn(2).each([[[]], [['--no-kill-detached']]])(
  'what a script leaves in another group ends with the run, with %j',
  async (flags) => {
    const { path, run, alive, started } = commands('left');
    writeFileSync(path('leave.sh'), `timeout 100 ${SLEEP} left >/dev/null 2>&1 & ${AWAIT('left')}`);
    const { code } = await run(['-c', 'sh {}', ...flags], { input: 'leave.sh' });
    expect([code, started(), alive()]).toEqual([0, ['left'], []]);
  },
);

slow.each([[[]], [['--journal', 'kept/journal']]])('a killed run leaves no temporary files, with %j', async (flags) => {
  const { path, begin, alive, started } = commands('a', 'b');
  for (const name of ['tmp', 'kept']) mkdirSync(path(name));
  const command = `head -c 1000000 /dev/zero; trap '' TERM PIPE; timeout 100 ${SLEEP} {}`;
  const run = begin(['-c', command, '-j', '2', ...flags], { input: 'a\nb\n', env: { TMPDIR: path('tmp') } });
  await until(() => started().length === 2);
  const files = () => ['tmp', 'kept'].flatMap((name) => readdirSync(path(name), { recursive: true })).sort();
  expect(files().length).toBeGreaterThan(8);
  run.kill('SIGKILL');
  function isClean() {
    try {
      return files().length <= flags.length;
    } catch (error) {
      // The reaper has removed a folder in the middle of the listing.
      if (error.code !== 'ENOENT') throw error;
    }
  }
  await until(isClean, 5000).catch(() => undefined);
  expect([files(), alive()]).toEqual([flags.length > 0 ? ['journal', 'journal.output'] : [], []]);
});

slow("a file that is missing from a journal's output folder reruns that job alone", async () => {
  const { path, run } = project();
  const args = ['-c', 'echo {} >> log; yes {} | head -c 300000', '-k', '--journal', 'j'];
  const first = await run(args, { input: 'a\nb\nc\n' });
  rmSync(path(`j.output/${readdirSync(path('j.output'))[1]}`));
  for (let round = 0; round < 2; round++) {
    const again = await run(args, { input: 'a\nb\nc\n' });
    expect([again.code, again.stdout === first.stdout, readLines(path('log')).length]).toEqual([0, true, 4]);
  }
});

slow("the credentials in an error's request are not printed", async () => {
  const source =
    'throw Object.assign(new Error("no"), { config: { adapter() {}, headers: { Authorization: "Bearer x", Accept: "*" } } })';
  const { stdout } = await project().run([...ACTS, '--handler', 'evaluate', '--format', 'jsonl'], {
    input: jsonLines([source]),
  });
  expect(recordsOf(stdout)[0].error.config).toEqual({ headers: { Authorization: '[Redacted]', Accept: '*' } });
});

withPrograms('ps')('a background process that ignores TERM is gone before the next command starts', async () => {
  const { run, alive } = commands('left');
  const leave = `(trap '' TERM; exec ${SLEEP} left) >/dev/null 2>&1 & ${AWAIT('left')}`;
  const command = `if [ {} = 1 ]; then ${leave}; else ! ps -o state= -p $(cat left) | grep '[^Z]'; fi`;
  expect([(await run(['-c', command, '-j', '1'], { input: '1\n2\n' })).code, alive()]).toEqual([0, []]);
});
