import {
  appendFileSync,
  copyFileSync,
  cpSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  caught,
  CLI,
  collect,
  count,
  fixture,
  folder,
  openPool,
  range,
  readLines,
  runAll,
  start,
  statuses,
  until,
  values,
  warnings,
} from '../support/helpers.ts';
import { ACTS, ECHO, jsonLines, project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const RICH = [
  undefined,
  null,
  0,
  -0,
  2n ** 70n,
  new Date(5),
  Buffer.from([0, 255]),
  new Map([[1, new Set(['\ud800\n'])]]),
];
const resumed = (results) => results.map((result) => result.resumed ?? false);

describe('the journal option', () => {
  test('a later run returns saved results with their types, and runs only what was not done', async () => {
    const path = folder();
    const jobs = [...RICH.map((value) => ({ value, log: path('log') })), { fail: 'no', log: path('log') }];
    const first = await runAll(openPool({ journal: path('j'), onResult: () => undefined }), jobs);
    const seen = [];
    const second = await runAll(openPool({ journal: path('j'), onResult: (result) => seen.push(result.id) }), jobs);
    expect(values(second)).toStrictEqual([...RICH, undefined]);
    expect(second[5]).toEqual({ ...first[5], duration: expect.closeTo(first[5].duration, 2), resumed: true });
    expect(resumed(second)).toEqual([...RICH.map(() => true), false]);
    expect([readLines(path('log')).length, seen.length]).toEqual([jobs.length + 1, jobs.length]);
  });

  slow('a job keeps its number when the input is reordered, extended and has duplicates', async () => {
    const journal = folder()('j');
    const run = async (names, handler = 'echo') => {
      const results = await collect(openPool({ journal }).map([...names], { handler }));
      return results.map(({ id, resumed }) => `${id}${resumed ? '' : ' new'}`);
    };
    expect(await run('abac')).toEqual(['1 new', '2 new', '3 new', '4 new']);
    expect(await run('dcaaab')).toEqual(['5 new', '4', '1', '3', '6 new', '2']);
    expect(await run('a', 'whoami')).toEqual(['7 new']);
    expect(await run('aaad')).toEqual(['1', '3', '6', '5']);
  });

  slow('wherever the file is truncated, complete lines are kept and the rest runs again', async () => {
    const path = folder();
    const jobs = range(4).map((value) => ({ value }));
    await runAll(openPool({ journal: path('whole'), workers: 0 }), jobs);
    const text = readFileSync(path('whole'), 'latin1');
    for (let length = 0; length < text.length; length += 7) {
      copyFileSync(path('whole'), path('j'));
      truncateSync(path('j'), length);
      const pool = openPool({ journal: path('j'), workers: 0 });
      const results = await runAll(pool, jobs);
      const kept = text.slice(0, length).match(/"done".*\n/g)?.length ?? 0;
      expect([values(results), count(resumed(results), true)]).toEqual([range(4), kept]);
      expect(count(resumed(await runAll(pool, jobs)), true)).toBe(4);
    }
  });

  test('a damaged line in the middle costs only its own job, with a warning', async () => {
    const [journal, seen] = [folder()('j'), warnings()];
    const jobs = range(3).map((value) => ({ value }));
    await runAll(openPool({ journal }), jobs);
    writeFileSync(journal, readFileSync(journal, 'utf8').replace('{"id":2,', '\0\0\0'));
    expect(resumed(await runAll(openPool({ journal }), jobs))).toEqual([true, false, true]);
    expect(seen.map(({ message }) => message)).toEqual([expect.stringContaining('1 damaged line')]);
  });

  test.each([
    ['a file that is no journal', 'my notes', 'is not a bosswork journal'],
    [
      "another module's journal",
      '{"bosswork":"journal","format":1,"module":"/other.js"}\n{"torn',
      'belongs to the module /other.js',
    ],
    ['a newer format', '{"bosswork":"journal","format":2}\n', 'needs a newer version'],
  ])('%s is refused and left untouched', async (_, content, message) => {
    const path = folder({ j: content });
    const error = await caught(runAll(openPool({ journal: path('j') }), [{ log: path('log') }]));
    expect([error.code, error.message]).toEqual(['ERR_JOURNAL', expect.stringContaining(message)]);
    expect([readFileSync(path('j'), 'utf8'), existsSync(path('log')), existsSync(path('j.lock'))]).toEqual([
      content,
      false,
      false,
    ]);
  });

  slow('the lock of a dead run is taken over, although its pid has been reused', async () => {
    const path = folder();
    mkdirSync(path('j.lock'));
    for (const owner of ['4194305@', ...(existsSync('/proc/self/stat') ? [`${process.pid}@1`] : [])]) {
      writeFileSync(path(`j.lock/${owner}@x@${encodeURIComponent(hostname())}`), '');
    }
    expect(statuses(await runAll(openPool({ journal: path('j') }), [{}]))).toEqual(['done']);
    expect(existsSync(path('j.lock'))).toBe(false);
  });

  test('a stored journal of format 1 opens, whole', async () => {
    const path = folder({ 'worker.js': 'export default () => { throw new Error("ran again"); };' });
    copyFileSync(fixture('stored/format-1.journal'), path('format-1.journal'));
    const jobs = [...RICH, 'twice', 'twice', { b: 1, a: [2] }];
    const results = await runAll(openPool({ worker: path('worker.js'), journal: path('format-1.journal') }), jobs);
    expect(values(results)).toStrictEqual(jobs);
    expect(results.map(({ id, resumed }) => resumed && id)).toEqual(range(jobs.length, 1));
  });
});

describe('--journal', () => {
  oneIn(2).each([
    ['a module', ACTS, 3000, 1],
    ['a command', ['--json', '-c', 'echo {#} >> {log}; sleep 0.01; printf {value}'], 300, 0],
  ])('with %s, a batch that is killed again and again ends with every job once', async (_, flags, total, sleeps) => {
    const jobs = range(total, 1).map((value) => ({ value, log: 'log', sleep: sleeps }));
    const { path, begin } = project({ 'jobs.jsonl': jsonLines(jobs) });
    const saved = () =>
      readLines(path('j')).flatMap((line) => /^\{"id":(\d+),"status":"done".*\}$/.exec(line)?.[1] ?? []);
    let [result, kills] = [undefined, 0];
    for (const steps of fc.sample(fc.nat(total / 5), { seed: 1, numRuns: 1000 })) {
      const [startsBefore, savedBefore] = [readLines(path('log')).length, new Set(saved())];
      const run = begin(['jobs.jsonl', ...flags, '-j', '2', '--journal', 'j']);
      await until(() => readLines(path('log')).length >= startsBefore + steps || run.child.exitCode !== null);
      await sleep(steps % 50);
      run.kill('SIGKILL');
      result = await run.ended;
      expect(
        readLines(path('log'))
          .slice(startsBefore)
          .filter((id) => savedBefore.has(id)),
      ).toEqual([]);
      if (result.code === 0) break;
      kills++;
    }
    const output = recordsOf(result.stdout).map(({ id, value }) => [id, Number(value.stdout ?? value)]);
    expect(output.sort(([a], [b]) => a - b)).toEqual(range(total, 1).map((id) => [id, id]));
    expect(kills).toBeGreaterThan(3);
    // In flight are two workers' jobs: one command each, or two leases of up to seven jobs of a millisecond.
    expect(readLines(path('log')).length - total).toBeLessThanOrEqual(kills * 2 * (sleeps ? 14 : 1));
  });

  test('an interrupted run says how to go on, and the next one prints everything', async () => {
    const { path, begin, run } = project({ 'jobs.jsonl': jsonLines([{}, { log: 'log', gate: 'gate' }, { value: 3 }]) });
    const args = ['jobs.jsonl', ...ACTS, '-j', '1', '-k', '--journal', 'j', '--rate', '1000/s'];
    const first = begin(args);
    // After the line with its total, the first run writes nothing while it waits.
    await until(() => existsSync(path('log')) && readFileSync(path('j'), 'utf8').includes('"counted"'));

    const before = readFileSync(path('j'));
    const rival = await run(args);
    expect([rival.code, rival.stderr]).toEqual([
      2,
      expect.stringContaining(`in use by another run (pid ${first.pid})`),
    ]);
    expect(readFileSync(path('j'))).toEqual(before);

    first.kill('SIGINT');
    await first.printed('Finishing');
    writeFileSync(path('gate'), '');
    expect((await first.ended).stderr).toContain('Run the same command again to resume.');
    const { code, stdout, stderr } = await run(args);
    expect([code, resumed(recordsOf(stdout))]).toEqual([0, [true, true, false]]);
    expect(stderr).toContain('3 done (2 from the journal)');
  });

  slow("a command's output is saved, large or binary, and moves with its journal", async () => {
    const { path, run } = project();
    const command = ['-k', '-c', "echo {#} >> log; head -c {} /dev/urandom; printf '\\377' >&2"];
    const options = { input: '10\n1000000\n', encoding: 'hex' };
    const first = await run([...command, '-q', '--journal', 'j'], options);
    for (const suffix of ['', '.output']) renameSync(path(`j${suffix}`), path(`k${suffix}`));
    const second = await run([...command, '-q', '--journal', 'k'], options);
    expect([first.stdout.length, second.stdout === first.stdout, second.stderr]).toEqual([2_000_020, true, 'ffff']);
    expect(readLines(path('log'))).toHaveLength(2);
    expect((await run(['-c', 'other', '--journal', 'k'], { input: '10' })).stderr).toContain('belongs to the command');
  });

  slow('a stored journal of commands opens, whole', async () => {
    const { path, run } = project();

    cpSync(fixture('stored'), path(), { recursive: true });
    const args = ['-k', '-q', '-c', 'cat {}', '--journal', 'format-1-commands.journal'];
    expect(await run(args, { input: 'small\nlarge\n' })).toMatchObject({ code: 0, stdout: 'inline\nin a file\n' });
  });

  slow('a full disk stops the run with a clear error, and what was saved is kept', async () => {
    const { path, run } = project({ 'jobs.txt': range(20_000).join('\n') });
    const args = ['jobs.txt', ...ECHO, '--journal', 'j'];
    const full = await start('sh', ['-c', 'ulimit -f 600; exec "$@"', '-', process.execPath, CLI, 'run', ...args], {
      cwd: path(),
    }).ended;
    expect([full.code, full.stderr]).toEqual([2, expect.stringMatching(/Cannot write the journal .*the disk is full/)]);
    expect(recordsOf(full.stdout).length).toBeLessThan(20_000);
    const { code, stdout } = await run(args);
    expect([code, recordsOf(stdout).length, resumed(recordsOf(stdout)).includes(true)]).toEqual([0, 20_000, true]);
  });

  slow('saved values are not held in memory', async () => {
    const { path, run } = project({
      'w.js': 'export default (n) => n.padEnd(50_000);',
      'jobs.txt': range(4000).join('\n'),
    });
    const args = ['jobs.txt', '-w', 'w.js', '--journal', 'j', '-o', '/dev/null'];
    await run(args);
    appendFileSync(path('jobs.txt'), '\nmore');
    const { stderr } = await run(args, { env: { NODE_OPTIONS: '--max-old-space-size=128' } });
    expect(stderr).toContain('4,001 done (4,000 from the journal)');
  });
});
