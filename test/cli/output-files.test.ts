import { existsSync, linkSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { CLI, cli, readLines, start, until } from '../support/helpers.ts';
import { ECHO, project, recordsOf } from '../support/run.ts';
import { server, site } from '../support/services.ts';
import { oneIn, slow, withPrograms } from '../support/suites.ts';

const LONG = 'x'.repeat(3000);

describe('a short write to stdout', () => {
  /** The file has room for 3 more bytes, as on a disk that is nearly full. */
  function beginNearLimit(path, args, options) {
    writeFileSync(path('out'), '-'.repeat(512 * 100 - 3));
    const command = 'ulimit -S -f 100; exec "$@" >> out';
    return start('sh', ['-c', command, 'sh', process.execPath, CLI, ...args], { cwd: path(), ...options });
  }

  oneIn(2).each([
    [['run', ...ECHO, ':::', 'a']],
    [['run', '-c', 'echo {}', ':::', 'abcdef']],
    [['results', 'j']],
    [['run', ...ECHO, '--dry-run', ':::', 'abcdef']],
    [['report', 'j', '-o', '-']],
    [['results', 'j', '--inputs']],
    [['status', 'j']],
    [['run', ...ECHO, '-j', '0', '--output-format', 'csv', ':::', 'a']],
    [['run', '--help']],
    [['--version']],
    [['completion', 'bash']],
  ])('is status 2: %j', async (args) => {
    const { path, run } = project();
    if (args.includes('j')) await run([...ECHO, '--journal', 'j', ':::', 'abcdef']);
    const { code, stderr } = await beginNearLimit(path, args).ended;
    expect([code, stderr]).toEqual([2, expect.stringMatching(/^bosswork: Cannot write to stdout: EFBIG.*\n$/m)]);
  });

  test('is status 2 for the status of a service', async () => {
    const { path, serving, ctl } = await site({ 'app.js': server() });
    await serving('app.js', '-j', '1');
    const { code, stderr } = await beginNearLimit(path, ['ctl', 'status', '--pid-file', 'pid']).ended;
    await ctl('stop');
    expect([code, stderr]).toEqual([2, expect.stringContaining('Cannot write to stdout')]);
  });

  slow('is status 2 after a signal too', async () => {
    const { path } = project();
    const command = 'touch started; until test -e go; do sleep 0.02; done; echo {}';
    const run = beginNearLimit(path, ['run', '-c', command, ':::', 'abcdef']);
    await until(() => existsSync(path('started')));
    run.kill('SIGTERM');
    await run.printed('Finishing');
    writeFileSync(path('go'), '');
    expect(await run.ended).toMatchObject({ code: 2, stderr: expect.stringContaining('Cannot write to stdout') });
  });

  withPrograms('prlimit')('leaves no gap if there is room again', async () => {
    const source = `import { spawnSync } from 'node:child_process';
      import { statSync } from 'node:fs';
      export default async (x, job) => {
        if (job.id === 1) return x;
        while (statSync('out').size < 51200 && !job.signal.aborted) await new Promise((done) => setTimeout(done, 10));
        spawnSync('prlimit', ['--pid', String(process.ppid), '--fsize=unlimited']);
      };`;
    const { path } = project({ 'w.js': source });
    const { code } = await beginNearLimit(path, ['run', '-w', 'w.js', '-j', '1', ':::', LONG, 'b']).ended;
    expect([code, readFileSync(path('out'), 'utf8').replace(/^-+/, '')]).toEqual([2, '{"i']);
  });
});

describe('one new file under two names', () => {
  function linked() {
    const { path, run } = project();
    mkdirSync(path('real/sub'), { recursive: true });
    const links = {
      link: 'real',
      deep: 'real/sub',
      dangling: 'link/x',
      chain: path('dangling'),
      'real/sub/up': '../x',
    };
    for (const [name, target] of Object.entries({ ...links, loop: 'loop' })) symlinkSync(target, path(name));
    return { path, run: (flags) => run(['-c', 'echo', ...flags, ':::', 'a']) };
  }

  oneIn(2).each([
    ['--journal real/x -o link/x'],
    ['--journal dangling -o real/x'],
    ['--log-file chain --joblog real/x'],
    ['--journal real/x --log-file deep/up'],
    ['--joblog deep/../x -o real/x'],
  ])('is status 2: %s', async (flags) => {
    const { path, run } = linked();
    const { code, stderr } = await run(flags.split(' '));
    expect([code, stderr]).toEqual([2, expect.stringMatching(/is the .*, so it cannot be the .* too/)]);
    expect(readdirSync(path('real'))).toEqual(['sub']);
  });

  test('is not seen in two files that only look alike, or in a loop of links', async () => {
    const { run } = linked();
    expect((await run(['--joblog', 'deep/../x', '-o', 'x'])).code).toBe(0);
    expect(await run(['-o', 'loop'])).toMatchObject({ code: 2, stderr: expect.stringContaining('ELOOP') });
  });

  test('includes the stdout of -o -', async () => {
    const { path } = project();
    const args = [process.execPath, CLI, 'run', ...ECHO, '--journal', 'j', '-o', '-', ':::', 'a'];
    const { code, stderr } = await start('sh', ['-c', '"$@" > j', 'sh', ...args], { cwd: path() }).ended;
    expect([code, stderr]).toEqual([2, expect.stringContaining('Stdout is the journal')]);
  });
});

describe('a file that a run is writing', () => {
  /** The first run goes on until its stdin is closed. */
  async function held(output = 'out') {
    const { path, begin, run } = project();
    const first = begin([...ECHO, '-v', '-o', output], { input: null });
    first.child.stdin.write('first\n');
    await first.printed('worker ready');
    return { path, first, run, second: (...flags) => run([...ECHO, '-q', ...flags, ':::', 'second']) };
  }
  const dataIn = (file) => recordsOf(readFileSync(file, 'utf8')).map(({ data }) => data);

  test('is refused to others under any name, and stays whole', async () => {
    const { path, first, run, second } = await held();
    linkSync(path('out'), path('hard'));
    expect((await second('--journal', 'j', '-o', 'other')).code).toBe(0);
    for (const refused of [
      await second('-o', 'out'),
      await second('-o', 'hard'),
      await run(['-c', 'echo', '--joblog', 'out', ':::', 'a']),
      await cli(['results', 'j', '-o', 'out'], { cwd: path() }).ended,
    ])
      expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('Another run is writing to') });
    first.child.stdin.end('last\n');
    expect([(await first.ended).code, dataIn(path('out')).sort()]).toEqual([0, ['first', 'last']]);
  });

  slow('is held by a suspended run, and free once that is killed, with nothing left beside it', async () => {
    const { path, first, second } = await held();
    await until(() => readLines(path('out')).length > 0);
    first.kill('SIGSTOP');
    expect((await second('-o', 'out')).code).toBe(2);
    first.kill('SIGKILL');
    await first.exited;
    expect(await second('-o', 'out')).toMatchObject({ code: 0, stderr: '' });
    expect(dataIn(path('out'))).toEqual(['second']);
    expect(readdirSync(path()).sort()).toEqual(['node_modules', 'out', 'package.json']);
  });

  slow('may be shared if it is a device', async () => {
    const { first, second } = await held('/dev/null');
    expect(await second('-o', '/dev/null')).toMatchObject({ code: 0, stderr: '' });
    first.child.stdin.end();
    await first.ended;
  });
});
