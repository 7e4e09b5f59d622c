// The command and scripts among other programs: readers that die or stall, shared pipes, and a shell's loop.
import { execFileSync } from 'node:child_process';
import { closeSync, constants, existsSync, openSync, readFileSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { cleanups, CLI, folder, linesOf, range, readLines, start, statuses, until } from '../support/helpers.ts';
import { project, recordsOf } from '../support/run.ts';
import { integrationIf, oneIn, slow, withPrograms } from '../support/suites.ts';

const env = { NODE: process.execPath, CLI };
const RUN = '"$NODE" "$CLI" run';
const bash = (path, code) => start('bash', ['-c', code], { cwd: path(), env });
const onLinux = integrationIf(process.platform === 'linux');

const WAIT = 'i=0; until [ -e gate ] || [ $((i += 1)) = 1200 ]; do sleep 0.05; done';
const FILES = {
  'job.sh': `echo $1 >> started; [ $1 = 1 ] && gate=first || gate=gate; ${WAIT.replace('gate', '$gate')}; [ $1 = 1 ] || sleep 0.5; echo out; echo err >&2; echo $1 >> ended`,
  'w.js': `import { appendFileSync, existsSync } from 'node:fs';
    const pause = () => new Promise((resolve) => setTimeout(resolve, 20));
    export default async (n) => {
      appendFileSync('started', n + '\\n');
      for (let i = 0; i < 3000 && !existsSync(n == 1 ? 'first' : 'gate'); i++) await pause();
      // The second job goes on for longer than a worker waits to hear of a shutdown.
      for (let i = 0; i < (n == 1 ? 3 : 75); i++) {
        console.log('out');
        if (!process.stderr.write('err\\n')) await new Promise((resolve) => process.stderr.once('drain', resolve));
        await pause();
      }
      appendFileSync('ended', n + '\\n');
    };`,
  'boss.js': `import { Pool } from 'bosswork';
    process.on('exit', () => process.getBuiltinModule('node:fs').writeFileSync('cleaned', ''));
    process.on('SIGINT', () => process.getBuiltinModule('node:fs').writeFileSync('signalled', ''));
    if (process.argv[2]) console.log('begun');
    const pool = new Pool({ worker: './w.js', workers: 2, journal: 'j' });
    for await (const { id } of pool.map([1, 2, 3])) process.stdout.write(id + '\\n');`,
};

oneIn(5).each([
  ['commands', `${RUN} --journal j -j 2 -c 'sh job.sh {}' ::: 1 2 3`],
  ['module jobs', `${RUN} --journal j -j 2 -w w.js ::: 1 2 3`],
  ['jobs in the boss', `${RUN} --journal j -j 0 --concurrency 2 -w w.js ::: 1 2 3`],
  ["a script's jobs", '"$NODE" boss.js'],
  ['the jobs of a script that has printed', '"$NODE" boss.js print'],
])('%s finish when Ctrl-C also ends the reader', async (_, command) => {
  const path = folder(FILES);
  const shell = bash(path, `trap : INT; ${command} 2>&1 | (trap 'exec <&-; : > gone' EXIT; cat); exit $PIPESTATUS`);
  await until(() => readLines(path('started')).length === 2);
  process.kill(-shell.pid, 'SIGINT');
  await until(() => existsSync(path('gone')));
  writeFileSync(path('first'), '');
  const done = async () => (await start(process.execPath, [CLI, 'results', path('j')]).ended).stdout;
  await until(async () => (await done()).includes('"done"'));
  writeFileSync(path('gate'), '');
  expect((await shell.ended).code).toBe(130);
  expect([readLines(path('ended')), statuses(recordsOf(await done()))]).toEqual([
    ['1', '2'],
    ['done', 'done'],
  ]);
});

test('a script that meets the closed pipe before it handles the signal still shuts down gracefully', async () => {
  const path = folder({
    ...FILES,
    'boss.js': `import { Pool } from 'bosswork';
      import { existsSync, writeFileSync } from 'node:fs';
      process.on('SIGINT', () => writeFileSync('gate', ''));
      for await (const { id } of new Pool({ worker: './w.js', workers: 2 }).map([2, 1])) {
        writeFileSync('busy', '');
        for (const end = Date.now() + 60_000; !existsSync('gone') && Date.now() < end; );
        process.stdout.write(id + '\\n');
      }`,
    'w.js': `import { appendFileSync, existsSync } from 'node:fs';
      export default async (n) => {
        appendFileSync('started', n + '\\n');
        for (let i = 0; i < 3000 && !existsSync(n == 2 ? 'first' : 'gate'); i++) await new Promise((go) => setTimeout(go, 20));
        appendFileSync('ended', n + '\\n');
      };`,
  });
  const shell = bash(path, `trap : INT; "$NODE" boss.js | (trap 'exec <&-; : > gone' EXIT; cat); exit $PIPESTATUS`);
  await until(() => readLines(path('started')).length === 2);
  writeFileSync(path('first'), '');
  await until(() => existsSync(path('busy')));
  process.kill(-shell.pid, 'SIGINT');
  expect([(await shell.ended).code, readLines(path('ended'))]).toEqual([130, ['2', '1']]);
});

slow.each([
  ['a job', `await new Pool({ worker: './w.js' }).exec(1);`],
  [
    'a script',
    `setInterval(() => console.log('y'), 5); for await (const _ of new Pool({ worker: './w.js' }).map([0]));`,
  ],
])('without a shutdown, a closed pipe still ends %s that prints without end', async (_, code) => {
  const path = folder({
    'w.js': `export default async (prints) => {
      for (let i = 0; i < 3000; i++) await new Promise((go) => setTimeout(go, 5)), prints && console.log('y');
      process.exit(3);
    };`,
    'boss.js': `import { Pool } from 'bosswork'; ${code}`,
  });
  const ended = await bash(path, '"$NODE" boss.js | head -1; exit $PIPESTATUS').ended;
  expect(ended).toMatchObject({ code: 1, stdout: 'y\n', stderr: expect.stringContaining('EPIPE') });
});

withPrograms('tmux').each([
  ['run', `${RUN} -j 2 -w w.js ::: 1 2 3`],
  ['a script', '"$NODE" boss.js'],
])("on a terminal, Ctrl-C of %s ends the shell's loop after the clean-up", async (_, command) => {
  const path = folder({ ...FILES, 'loop.sh': `for f in a b; do echo $f >> rounds; ${command}; done` });
  const tmux = (...args) =>
    execFileSync('tmux', ['-f', '/dev/null', '-S', path('tmux'), ...args], { env: { ...process.env, ...env } });
  tmux('new', '-d', '-c', path(), 'sh', '-c', 'trap : INT; bash loop.sh; echo $? > status; exec sleep 60');
  cleanups.push(() => tmux('kill-server'));
  await until(() => readLines(path('started')).length === 2);
  tmux('send-keys', 'C-c');
  await until(() => existsSync(path('signalled')) || tmux('capture-pane', '-p').includes('Finishing'));
  for (const gate of ['first', 'gate']) writeFileSync(path(gate), '');
  await until(() => readLines(path('status')).length === 1);
  expect([readLines(path('rounds')), readLines(path('status')), readLines(path('ended')).length]).toEqual([
    ['a'],
    ['130'],
    2,
  ]);
  expect(existsSync(path('cleaned'))).toBe(command.includes('boss.js'));
});

onLinux.each([
  ['the command', `${RUN} -q -j 2 -w w.js ::: seq log 2>&1 > /dev/null | (${WAIT}; cat)`],
  ['a script', `"$NODE" boss.js | (${WAIT}; cat)`],
  ['a script whose stdout is a socket', '"$NODE" boss.js'],
])("with %s, a worker that prints does not make another's child fail on a full pipe", async (_, command) => {
  const path = folder({
    'w.js': `import { spawnSync } from 'node:child_process';
      import { existsSync, writeFileSync } from 'node:fs';
      export default async (kind) => {
        if (kind === 'seq') {
          const code = ': > spawned; ${WAIT}; grep flags /proc/self/fdinfo/2 > flags; seq 300000';
          return void spawnSync('sh', ['-c', code], { stdio: ['ignore', 1, 1] });
        }
        for (let i = 0; i < 3000 && !existsSync('spawned'); i++) await new Promise((go) => setTimeout(go, 20));
        console.log('log');
        writeFileSync('gate', '');
      };`,
    'boss.js': `import { Pool } from 'bosswork';
      for await (const _ of new Pool({ worker: './w.js', workers: 2 }).map(['seq', 'log']));`,
  });
  const { stdout } = await bash(path, command).ended;
  const flags = parseInt(readFileSync(path('flags'), 'utf8').split('\t')[1], 8);
  expect([flags & constants.O_NONBLOCK, linesOf(stdout).length]).toEqual([0, 300_001]);
});

onLinux('the command leaves the pipes that it shares with its shell blocking', async () => {
  const path = folder(FILES);
  const look = `until [ -e started ]; do sleep 0.05; done; grep flags /proc/self/fdinfo/1; : > gate; wait`;
  const { stdout } = await bash(path, `(${RUN} -q -c 'sh job.sh {}' ::: 2 & ${look}) 2>&1 | cat`).ended;
  expect(parseInt(/flags:\t(\d+)/.exec(stdout)[1], 8) & constants.O_NONBLOCK).toBe(0);
});

describe('with a FIFO that is full', () => {
  function fullFifo(name = 'fifo') {
    const path = folder(FILES);
    execFileSync('mkfifo', [path(name)]);
    const descriptor = openSync(path(name), constants.O_RDWR | constants.O_NONBLOCK);
    cleanups.push(() => closeSync(descriptor));
    expect(() => range(1e6).forEach(() => writeSync(descriptor, '\n'.repeat(512)))).toThrow('EAGAIN');
    let text = '';
    const read = () => {
      const buffer = Buffer.alloc(2 ** 20);
      try {
        text += buffer.toString('utf8', 0, readSync(descriptor, buffer));
      } catch {
        // It is empty.
      }
      return text;
    };
    writeFileSync(path('first'), '');
    return { path, read };
  }
  const COMMAND = "-c 'sh job.sh {}'";

  async function quits(flags, name) {
    const { path } = fullFifo(name);
    const run = bash(path, `exec ${RUN} -j 1 ${flags} ::: 1 2`);
    await until(() => readLines(path('started')).length === 2);
    run.kill('SIGQUIT');
    expect(await run.exited).toBe(131);
  }

  oneIn(4).each([
    ['-o', `${COMMAND} -o fifo`, 'fifo'],
    ['-o with gzip', `${COMMAND} --json -o fifo.gz`, 'fifo.gz'],
    ['--joblog', `${COMMAND} --joblog fifo`, 'fifo'],
    ['--log-file', `${COMMAND} -v --log-file fifo`, 'fifo'],
  ])('QUIT ends a run whose %s it is', (_, flags, name) => quits(flags, name));

  onLinux('QUIT ends a run whose stderr it is, which workers inherit', async () => {
    const { path } = fullFifo();
    const run = bash(path, `exec ${RUN} -v -w w.js ::: 2 2> fifo`);
    await until(() => readLines(path('started')).length === 1);
    run.kill('SIGQUIT');
    expect(await run.exited).toBe(131);
  });

  slow('a signal ends the wait for the last lines of the log', async () => {
    const { path } = fullFifo();
    const run = bash(path, `exec ${RUN} ${COMMAND} --log-file fifo ::: 1`);
    await run.printed('1 done');
    run.kill('SIGTERM');
    expect(await run.exited).toBe(143);
  });

  oneIn(3).each([
    ['-o', /^out$/m],
    ['--joblog', /^1\t:.*job.sh 1$/m],
    ['--log-file', /run ended/],
  ])('a reader that comes back gets all of %s', async (flag, last) => {
    const { path, read } = fullFifo();
    const run = bash(path, `exec ${RUN} ${COMMAND} ${flag} fifo ::: 1`);
    await (flag === '--log-file' ? run.printed('1 done') : until(() => existsSync(path('ended'))));
    await until(() => (read(), run.child.exitCode !== null));
    expect([run.child.exitCode, read()]).toEqual([0, expect.stringMatching(last)]);
  });
});

test('a reader of -o that goes away ends an endless run with status 141', async () => {
  const code = `mkfifo fifo; head -1 fifo & yes | ${RUN} -c 'echo {}' -o fifo`;
  expect(await bash(folder(), code).ended).toMatchObject({ code: 141, stdout: 'y\n', stderr: '' });
});

slow.each([
  ['its own column', 'value.stdout'],
  ['the column "other"', 'id,other'],
])('CSV streams 120 MB of output in %s, in a run and from the journal', async (_, columns) => {
  const small = `"$NODE" --max-old-space-size=60 "$CLI"`;
  const flags = `--output-format csv --columns ${columns} | tr -cd Z | wc -c`;
  const run = `${small} run -q --journal j -c 'head -c {} /dev/zero | tr "\\0" "\\132"' ::: 120000000 ${flags}`;
  const { stdout } = await bash(folder(), `${run}; ${small} results j ${flags}`).ended;
  expect(linesOf(stdout).map(Number)).toEqual([12e7, 12e7]);
});

test('the column "other" holds the output of a command as JSON', async () => {
  const { stdout } = await project().run([
    '-c',
    `printf 'a"\\n%s' {}`,
    '--columns',
    'other',
    '--output-format',
    'csv',
    ':::',
    'é',
  ]);
  const cell = linesOf(stdout)[1].slice(1, -1).replaceAll('""', '"');
  expect(JSON.parse(cell)).toMatchObject({ id: 1, 'value.stdout': 'a"\né', 'value.stderr': '', 'value.exitCode': 0 });
});
