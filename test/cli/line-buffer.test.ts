import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { cleanups, CLI, linesOf, range, readLines, until } from '../support/helpers.ts';
import { project, runCommand } from '../support/run.ts';
import { integrationIf, oneIn, slow, withPrograms } from '../support/suites.ts';

/** Shell code that waits for a file, for at most a minute. */
const awaitFile = (name) => `i=0; until [ -e ${name} ] || [ $((i += 1)) = 3000 ]; do sleep 0.02; done`;

test('whole lines come while the commands run, and a part of a line waits', async () => {
  const { begin, path } = project();
  const command = `printf '{} one\\n{} t'; echo {} warns >&2; ${awaitFile('{}')}; echo wo; ${awaitFile('end')}`;
  const run = begin(['-j2', '-q', '--line-buffer', '-c', command], { input: 'a\nb\n' });
  await run.printed(/one|warns/, 4);
  expect(run.stdout.split('\n').sort()).toEqual(['', 'a one', 'b one']);
  for (const name of ['b', 'a']) {
    writeFileSync(path(name), '');
    await run.printed(`${name} two\n`);
  }
  writeFileSync(path('end'), '');
  expect(linesOf((await run.ended).stdout).slice(2)).toEqual(['b two', 'a two']);
});

oneIn(2).each([
  ['no journal', ''],
  ['a journal that numbers the jobs in another order', 'c\nb\na\n'],
])('with -k and %s, the first unfinished job is live', async (_, earlier) => {
  const { begin, run, path } = project();
  const command = `[ -e armed ] || exit 1; echo {}1; : > {}.began; ${awaitFile('{}')}; echo {}2`;
  const args = ['-j3', '-k', '--lb', '-c', command, ...(earlier ? ['--journal', 'j'] : [])];
  if (earlier) await run(args, { input: earlier });
  for (const name of ['armed', 'c']) writeFileSync(path(name), '');
  const live = begin(args, { input: 'a\nb\nc\n' });
  await until(() => live.stdout && existsSync(path('b.began')) && existsSync(path('c.began')));
  expect(live.stdout).toBe('a1\n');
  writeFileSync(path('a'), '');
  await live.printed('b1');
  expect(live.stdout).toBe('a1\na2\nb1\n');
  writeFileSync(path('b'), '');
  expect((await live.ended).stdout).toBe('a1\na2\nb1\nb2\nc1\nc2\n');
});

slow('lines stay whole and in order, at any length, with both streams in one pipe', async () => {
  const { path } = project();
  const lengths = [1, 70_000, 5, 600_000, 300, 65_535];
  const line = `head -c $n /dev/zero | tr '\\0' {}; echo`;
  const command = `for n in ${lengths.join(' ')}; do ${line}; (${line}) | tr a-z A-Z >&2; done`;
  const args = [process.execPath, CLI, 'run', '-j4', '-q', '--lb', '--tag', '-c', command];
  const options = { input: 'a\nb\nc\nd\n', cwd: path(), encoding: 'utf8', maxBuffer: 2 ** 25 };
  const lines = linesOf(execFileSync('sh', ['-c', '"$@" 2>&1 | cat', '-', ...args], options));
  expect(lines).toHaveLength(lengths.length * 8);
  for (const letter of 'abcdABCD') {
    const own = lines.filter((each) => new RegExp(`^${letter.toLowerCase()}\t${letter}+$`).test(each));
    expect(own.map(({ length }) => length - 2)).toEqual(lengths);
  }
});

const FLAKY = 'echo x >> {}; n=$(wc -l < {}); echo {} $n; seq 60000; echo {} error $n >&2; [ $n = 3 ]';
const RETRIES = ['-q', '--lb', '--retries', '2', '--retry-delay', '0'];

// GNU parallel 20221122 prints the same, but is no reference here: on a busy machine it can lose the last output of
// an attempt that it retries.
slow('every attempt is printed once, and whole', async () => {
  const tagged = (lines) => lines.map((line) => `a\t${line}\n`).join('');
  expect(await project().run([...RETRIES, '--tag', '-c', FLAKY], { input: 'a\n' })).toEqual({
    code: 0,
    signal: null,
    stdout: tagged([1, 2, 3].flatMap((n) => [`a ${n}`, ...range(60000, 1)])),
    stderr: tagged([1, 2, 3].map((n) => `a error ${n}`)),
  });
});

slow('-k prints the attempts of a held job too, and the journal keeps only the last', async () => {
  const { run, path } = project({ 'jobs.txt': 'a\nb\n' });
  const command = `[ {} = b ] || { ${awaitFile('go')}; }; ${FLAKY} && : > go`;
  const args = ['jobs.txt', '-j2', '-k', '--journal', 'j', ...RETRIES, '-c', command];
  const numbers = `${range(60000, 1).join('\n')}\n`;
  const attempts = (...ns) => ['a', 'b'].flatMap((name) => ns.map((n) => `${name} ${n}\n${numbers}`)).join('');
  expect((await run(args)).stdout).toBe(attempts(1, 2, 3));
  expect(readdirSync(path('j.output'))).toHaveLength(2);
  expect(await run(args)).toMatchObject({ code: 0, stdout: attempts(3), stderr: 'a error 3\nb error 3\n' });
});

slow('a command that times out loses no output, also if it has to be killed', async () => {
  const flags = ['--lb', '--timeout', '1s', '--kill-timeout', '50ms'];
  const { code, stdout } = await runCommand(`trap '' TERM; printf '{}\\npart'; sleep 60`, ['a'], flags);
  expect([code, stdout]).toEqual([1, 'a\npart']);
});

oneIn(2).each([
  [[], 'begun\nfirst\n'],
  [['-k'], 'first\n'],
])('--halt now with %j prints no part of a line, and no held job', async (flags, expected) => {
  const { begin, path } = project();
  const first = `${awaitFile('go')}; echo first; exit 1`;
  const command = `if [ {} = 1 ]; then ${first}; fi; printf 'begun\\npart'; : > began; sleep 60`;
  const run = begin(['-j2', '--lb', '--halt', 'now,fail=1', ...flags, '-c', command], { input: '1\n2\n3\n' });
  await until(() => (flags.length > 0 ? existsSync(path('began')) : run.stdout));
  writeFileSync(path('go'), '');
  expect(await run.ended).toMatchObject({ code: 1, stdout: expected });
});

slow('the file of -o gets the lines as they come', async () => {
  const { begin, path } = project({ out: 'old\n' });
  const run = begin(['--lb', '-o', 'out', '-c', `echo {}; ${awaitFile('go')}; echo end`], { input: 'a\n' });
  await until(() => readLines(path('out'))[0] === 'a');
  writeFileSync(path('go'), '');
  expect([(await run.ended).code, readLines(path('out'))]).toEqual([0, ['a', 'end']]);
});

slow('a closed stdout aborts the commands', async () => {
  const run = project().begin(['--lb', '-c', 'for i in $(seq 3000); do echo {}; sleep 0.02; done'], { input: 'a\n' });
  await run.printed('a\n');
  run.child.stdout.destroy();
  expect((await run.ended).code).toBe(141);
});

integrationIf(process.platform === 'linux').each([
  ['one line', 'head -c 300000000 /dev/zero; echo', 't', 300_000_003],
  ['many lines', `yes ${'x'.repeat(999)} | head -n 300000`, 't', 300_600_000],
  ['a long tag', "yes '' | head -n 30000", 't'.repeat(9998), 300_000_000],
])('300 MB of %s reach a slow reader in bounded memory', async (_, print, tag, size) => {
  const { begin, path } = project();
  const command = `${print}; : {} > printed; ${awaitFile('go')}`;
  const run = begin(['--lb', '--tag', '-c', command], { input: `${tag}\n` });
  let received = 0;
  run.child.stdout.removeAllListeners('data').pause();
  await until(() => existsSync(path('printed')));
  run.child.stdout.on('data', ({ length }) => (received += length)).resume();
  await until(() => received >= size);
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${run.pid}/status`, 'utf8'))[1]);
  writeFileSync(path('go'), '');
  expect([(await run.ended).code, received]).toEqual([0, size]);
  expect(peak).toBeLessThan(200 * 1024);
});

withPrograms('tmux')('on a terminal, lines go above the display and tags are text', async () => {
  const { path } = project({ 'jobs.txt': 'a\x1b[2J\n' });
  const tmux = (...args) => spawnSync('tmux', ['-f', '/dev/null', '-S', path('tmux'), ...args], { encoding: 'utf8' });
  const command = `: {}; echo one; ${awaitFile('1')}; echo two >&2; ${awaitFile('2')}`;
  const args = [process.execPath, CLI, 'run', 'jobs.txt', '--lb', '--tag', '-c', command];
  tmux('new', '-d', '-c', path(), 'sh', '-c', '"$@"; echo "status $?"; read -r _', '-', ...args);
  cleanups.push(() => tmux('kill-server'));
  const screen = () => linesOf(tmux('capture-pane', '-p').stdout.replace(/[ \t]+/g, ' '));
  await until(() => screen()[1]?.includes('0/1 done'));
  writeFileSync(path('1'), '');
  await until(() => screen()[2]?.includes('0/1 done'));
  writeFileSync(path('2'), '');
  await until(() => screen().includes('status 0'));
  expect(screen()).toEqual(['a\\u001b[2J one', 'a\\u001b[2J two', expect.stringContaining('1 done'), 'status 0']);
});
