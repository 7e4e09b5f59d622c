// `--last-run` and `bosswork compact`.
import * as fs from 'node:fs';
import { describe, expect, test } from 'vitest';
import { readJournal } from '../../dist/index.js';
import { caught, cli, collect, fixture, folder, node, openPool, range, readLines, until } from '../support/helpers.ts';
import { ACTS, ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';
import { batchOf, namesFor } from './stored-batches.js';

const COMMAND = ['-c', 'echo {} >> ran; case {} in bad*) exit 1;; big*) yes | head -c 270000; esac'];

function batch(files = {}) {
  const { path, begin, run } = project(files);
  const command = (...args) => cli(args, { cwd: path() }).ended;
  const start = (args, options) => begin(['--journal', 'j', '-q', '-j', '1', ...args], options);
  return {
    path,
    command,
    start,
    run: (jobs, flags = COMMAND) => run(['--journal', 'j', '-q', '-j', '1', ...flags, ':::', ...jobs]),
    status: async (...flags) => JSON.parse((await command('status', 'j', '--json', ...flags)).stdout),
    jobs: async (options) => (await collect(readJournal(path('j'), options))).map(({ id, data }) => [id, data]),
    text: () => fs.readFileSync(path('j'), 'utf8'),
    pool: (options) => openPool({ worker: fixture('echo.js'), workers: 1, journal: path('j'), ...options }),
  };
}

const LAST = { lastRun: true };
const dataOf = (jobs) => jobs.map(([, data]) => data);
const lines = (count, from = 0) => `${range(count, from).join('\n')}\n`;

describe('--last-run', () => {
  test('shows only the jobs of the last input, in every reader', async () => {
    const { run, status, command, jobs } = batch();
    await run(['a', 'bad-gone', 'b', 'c']);
    await run(['c', 'a', 'd']);
    expect(await status()).toMatchObject({ done: 4, failed: 1, notes: [expect.stringMatching(/2 jobs.*--last-run/)] });
    expect(await status('--last-run')).toMatchObject({ done: 3, failed: 0, total: 3, causes: [], notes: [] });
    expect(await command('results', 'j', '--last-run', '--lines')).toMatchObject({ stdout: 'a\nc\nd\n', stderr: '' });
    expect((await command('report', 'j', '-o', '-')).stdout).toContain('bad-gone');
    expect((await command('report', 'j', '-o', '-', '--last-run')).stdout).toMatch(/^(?![^]*bad-gone)[^]*of 3 jobs/);
    expect(dataOf(await jobs(LAST))).toEqual(['a', 'c', 'd']);
    expect(() => readJournal('j', { lastRun: 1 })).toThrow(/lastRun/);
  });

  slow('has a done group only if the input has one of its records', async () => {
    const { run, jobs } = batch();
    await run(['a', 'b', 'c', 'd'], [...ECHO, '--chunk', '2']);
    await run(['c', 'd', 'e'], [...ECHO, '--chunk', '2']);
    expect(dataOf(await jobs(LAST))).toEqual([['c', 'd'], ['e']]);
  });

  slow('a resume lists its jobs as ranges, not one by one', async () => {
    const { pool, text } = batch();
    await collect(pool().map(range(5000)));
    const before = text().length;
    await collect(pool({ onResult: () => undefined }).map(range(5000)));
    expect(text().length - before).toBeLessThan(2000);
  });

  slow('knows the jobs of a killed run, for which compact refuses it', async () => {
    const { start, status, command, text } = batch();
    await start([...ACTS, '--format', 'jsonl'], { input: jsonLines([{ value: 1 }, { value: 2 }]) }).ended;
    const before = text().length;
    const run = start([...ACTS, '--format', 'jsonl'], { input: null });
    run.child.stdin.write(jsonLines([{ value: 2 }]));
    await until(() => text().slice(before).includes('claimed'));
    expect(await command('compact', 'j')).toMatchObject({ code: 2, stderr: expect.stringContaining('in use') });
    run.kill('SIGKILL');
    await run.ended;
    for (let i = 0; i < 2; i++) {
      expect(await status('--last-run')).toMatchObject({ state: 'stopped', done: 1 });
      expect((await command('compact', 'j', '--last-run')).stderr).toContain('did not finish');
      expect((await command('compact', 'j')).code).toBe(0);
    }
  });

  slow("joins a pool's calls, also around another run and a compaction", async () => {
    const { pool, jobs, status, command } = batch();
    await collect(pool().map(['old', 'a']));
    const own = pool();
    await collect(own.map(['a']));
    await collect(own.map(['b']));
    expect(dataOf(await jobs(LAST))).toEqual(['a', 'b']);
    await collect(pool().map(['other']));
    expect(dataOf(await jobs(LAST))).toEqual(['other']);
    await collect(own.map(['c']));
    await command('compact', 'j');
    await collect(own.map(['d']));
    expect(dataOf(await jobs(LAST))).toEqual(['a', 'b', 'c', 'd']);
    expect(await status('--last-run')).toMatchObject({ state: 'finished', done: 4, total: 4 });
  });

  slow('a pool has not finished if one of its calls has not', async () => {
    const { pool, status, command } = batch();
    const own = pool();
    function* endless() {
      for (let i = 0; ; i++) yield i;
    }
    for await (const record of own.map(endless())) if (record) break;
    await collect(own.map(['a']));
    expect([(await status()).state, (await status('--last-run')).state]).toEqual(['finished', 'stopped']);
    expect((await command('compact', 'j', '--last-run')).code).toBe(2);
  });

  test.each(['d5ead69', '20ff848'])('is refused if %s made the last run', async (commit) => {
    const { path, command, jobs } = batch({ j: fs.readFileSync(fixture(`stored/${commit}/chunks.journal`), 'utf8') });
    for (const name of ['status', 'compact'])
      expect(await command(name, 'j', '--last-run')).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('earlier version'),
      });
    expect(await caught(jobs(LAST))).toMatchObject({
      code: 'ERR_JOURNAL',
      message: expect.stringMatching(/earlier v/),
    });
    expect(fs.existsSync(path('j.lock'))).toBe(false);
  });
});

describe('compact', () => {
  test('changes nothing that a reader sees, and keeps the mode and a link', async () => {
    const { path, run, command, status, text } = batch();
    for (let i = 0; i < 3; i++) await run(['a', 'bad', ...(i === 0 ? ['b'] : [])]);
    fs.renameSync(path('j'), path('real'));
    fs.symlinkSync('real', path('j'));
    fs.chmodSync(path('real'), 0o640);
    const seen = async () => [await status(), await status('--last-run'), (await command('results', 'j')).stdout];
    const [before, size] = [await seen(), text().length];
    const { stdout } = await command('compact', 'j');
    expect(stdout.replaceAll(',', '')).toBe(`Compacted j from ${size} to ${text().length} bytes. Kept 3 jobs.\n`);
    expect(text().match(/"status":"(failed|started)"/g)).toHaveLength(3);
    const once = text();
    await command('compact', 'j');
    expect([text(), await seen()]).toEqual([once, before]);
    expect((await command('report', 'j', '-o', '-')).stdout).toContain('The last of 3 runs');
    expect([fs.readlinkSync(path('j')), fs.statSync(path('j')).mode & 0o777]).toEqual(['real', 0o640]);
  });

  slow('never reuses a dropped id, and keeps ids far above the size of the file', async () => {
    const { start, command, jobs, text } = batch();
    await start(ECHO, { input: lines(5000, 1) }).ended;
    await start(ECHO, { input: '4000\n' }).ended;
    expect((await command('compact', 'j', '--last-run')).stdout).toContain('Kept 1 job, and dropped 4,999');
    expect(text().length).toBeLessThan(2000);
    const { stdout, stderr } = await start([...ECHO, '-k'], { input: '4000\n5000\n' }).ended;
    expect([stderr, recordsOf(stdout).map(({ id, resumed }) => `${id} ${resumed}`)]).toEqual([
      '',
      ['4000 true', '5001 undefined'],
    ]);
    expect((await jobs()).map(([id]) => id)).toEqual([4000, 5001]);
  });

  slow('refuses a compacted journal in which an earlier version has reused ids', async () => {
    const { path, run, command } = batch();
    await run(['a', 'b']);
    await command('compact', 'j');
    fs.appendFileSync(path('j'), jsonLines([{ from: 1, jobs: ['0'.repeat(24)] }]));
    expect((await run(['a'])).stderr).toContain('has given the same ids to other jobs');
  });

  slow('keeps the owner and the worker data of runs whose jobs it drops', async () => {
    const { run, command } = batch();
    await run(['a'], ACTS);
    await run(['a', 'b'], [...ECHO, '--accept-change', '--worker-data', '1']);
    await run(['a'], [...ECHO, '--worker-data', '1']);
    await command('compact', 'j', '--last-run');
    expect(await run(['a'], [...ECHO, '--worker-data', '1'])).toMatchObject({ code: 0, stderr: '' });
    expect((await run(['a'], [...ECHO, '--worker-data', '2'])).stderr).toContain('worker data');
  });

  slow('removes the output files of dropped jobs, dropped outcomes and past `prepared` lines', async () => {
    const { path, run, command, text } = batch();
    await run(['big1', 'big2', 'big3', 'big4', 'big5']);
    await run(['big2', 'big3', 'big4', 'big5']);
    const done = recordsOf(text()).filter(({ status }) => status === 'done');
    const files = done.map((line) => /[\da-f-]{36}/.exec(JSON.stringify(line))[0]);
    const small = (id) => ({ id, status: 'done', attempts: 1 });
    const prepared = (id) => ({ ...done[id - 1], status: 'prepared' });
    const added = jsonLines([{ status: 'dropped', ids: [2] }, prepared(3), small(3), small(4), prepared(4)]);
    fs.writeFileSync(
      path('j'),
      text().replace(/.*\n$/, (ended) => added + ended),
    );
    await command('compact', 'j', '--last-run');
    expect(fs.readdirSync(path('j.output')).sort()).toEqual(files.slice(3).sort());
    expect(recordsOf(text()).filter(({ status }) => status === 'prepared')).toEqual([prepared(4)]);
  });

  slow('says that it removes damaged lines, and keeps unknown ones', async () => {
    const { path, run, command, text } = batch();
    await run(['a', 'b']);
    await run(['a', 'b']);
    fs.writeFileSync(path('j'), `${text().replace('{"status":"claimed"', '{"status":"later"}\n#')}{"id":`);
    expect((await command('compact', 'j', '--last-run')).stderr).toContain('has a damaged line');
    expect((await command('compact', 'j')).stderr).toMatch(/Removed 2 damaged[^]*Kept 1 line/);
    expect(text()).toContain('{"status":"later"}\n');
    expect((await command('compact', 'j', '--last-run')).code).toBe(2);
  });

  slow('leaves a file that is no journal, and makes none', async () => {
    const { path, command, text } = batch({ j: 'notes\n' });
    expect((await command('compact', 'j')).stderr).toContain('not a bosswork journal');
    expect((await command('compact', 'missing')).code).toBe(2);
    expect([text(), fs.existsSync(path('missing'))]).toEqual(['notes\n', false]);
  });

  slow('is no run to `status`, and a kill leaves the old journal, and a file that the next run removes', async () => {
    const { path, run, status, text } = batch({
      'stop.cjs': `const fs = require('node:fs');
        fs.renameSync = () => {
          fs.writeFileSync('stopped', '');
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
        };
        require('node:module').syncBuiltinESMExports();`,
    });
    await run(['a', 'bad']);
    const before = text();
    const compaction = cli(['compact', 'j'], { cwd: path(), env: { NODE_OPTIONS: '--require ./stop.cjs' } });
    await until(() => fs.existsSync(path('stopped')));
    expect(fs.readdirSync(path('j.lock')).join()).toContain('.tmp');
    expect((await status('--watch')).state).toBe('finished');
    compaction.kill('SIGKILL');
    await compaction.ended;
    expect(text()).toBe(before);
    await run(['a']);
    expect(fs.existsSync(path('j.lock'))).toBe(false);
  });

  slow('`status --watch` goes on with the run that follows a compaction', async () => {
    const { path, start, command, text } = batch();
    const open = () => start(ECHO, { input: null });
    const first = open();
    first.child.stdin.write('a\nb\n');
    const watch = cli(['status', 'j', '--watch', '--json', '--last-run'], { cwd: path() });
    await until(() => watch.stdout.includes('"done":2'));
    watch.kill('SIGSTOP');
    first.child.stdin.end();
    await first.ended;
    await command('compact', 'j');
    const second = open();
    second.child.stdin.write('b\nc\nd\n');
    await until(() => text().includes('"id":4'));
    watch.kill('SIGCONT');
    await until(() => watch.stdout.includes('"done":3'));
    second.child.stdin.end();
    expect(recordsOf((await watch.ended).stdout).at(-1)).toMatchObject({ state: 'finished', done: 3 });
    await second.ended;
  });
});

describe.each(['d5ead69', '20ff848'])('a compacted journal of %s', (commit) => {
  oneIn(4).each(namesFor(commit))('with %s runs only its failed job', async (name) => {
    const { files, args, again, env } = batchOf(name);
    const path = folder(files);
    const stored = fixture(`stored/${commit}/${name}.journal`);
    fs.cpSync(stored, path('j'));
    if (fs.existsSync(`${stored}.output`)) fs.cpSync(`${stored}.output`, path('j.output'), { recursive: true });
    fs.chmodSync(path('j'), 0o600);
    const status = async () => (await cli(['status', path('j'), '--json']).ended).stdout;
    const before = await status();
    for (const flags of [[], ['--last-run']]) {
      expect(await cli(['compact', path('j'), ...flags]).ended).toMatchObject({ code: 0, stderr: '' });
      if (flags.length === 0) expect(await status()).toBe(before);
      expect((await node(args, { cwd: path(), env }).ended).stderr).not.toMatch(/journal j /);
      expect(readLines(path('ran'))).toEqual([again]);
    }
  });
});
