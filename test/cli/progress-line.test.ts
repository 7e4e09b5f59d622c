// The plain line of progress, for a log.
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { linesOf, readLines, script, until } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { project, recordsOf } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const GATED = `import { existsSync } from 'node:fs';
  export default async (data) => {
    if (data === 'bad') throw new Error('no');
    for (let i = 0; i < 2500 && data.startsWith('slow') && !existsSync('gate'); i++) await new Promise((go) => setTimeout(go, 20));
  };`;
const files = { 'w.mjs': GATED, 'jobs.txt': 'a\nbad\nslow\x1b[31m\nb\n' };
const RUN = ['jobs.txt', '-w', 'w.mjs', '-j', '1', '--progress-interval', '30ms'];
const LINE = /after \S+: 1\/4 done, 1 failed, 1 running, \S+\/(?:s|min), \S+ left; job 3 has run for \S+: slow/;

test('a run whose stderr is no terminal prints lines of progress, without escape codes', async () => {
  const { begin, path } = project(files);
  const run = begin([...RUN, '--log-file', 'log']);
  await run.printed(LINE, 2);
  writeFileSync(path('gate'), '');
  const { stderr } = await run.ended;
  expect(stderr).not.toContain('\x1b');
  expect(stderr.slice(stderr.indexOf('3 done, 1 failed in'))).not.toContain('after');
  expect(readLines(path('log')).map((line) => JSON.parse(line).msg)).toContain('progress');
});

slow('with JSON logs it is a log line', async () => {
  const { begin, path } = project(files);
  const run = begin([...RUN, '--log-format', 'json']);
  await run.printed(/"done":1,"failed":1.*"longest":\{"id":3/);
  writeFileSync(path('gate'), '');
  expect(recordsOf((await run.ended).stderr)).toContainEqual(
    expect.objectContaining({ msg: 'progress', total: 4, running: 1, timeLeft: expect.any(Number) }),
  );
});

oneIn(3).each([['-q'], ['--no-progress'], ['--progress-interval=0']])('%s turns it off', async (flag) => {
  const { run } = project({ 'w.mjs': 'export default () => new Promise((done) => setTimeout(done, 200));' });
  const { code, stderr } = await run(['-w', 'w.mjs', '--progress-interval', '5ms', flag], { input: 'a\n' });
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('after')]);
});

/** The job ends once the script's stdin does. */
const waitingScript = (options) =>
  script(
    `import { writeFileSync } from 'node:fs';
    writeFileSync('w.mjs', ${JSON.stringify(GATED)});
    process.stdin.on('end', () => writeFileSync('gate', '')).resume();
    const pool = new Pool({ worker: 'w.mjs', workers: 1, ${options} });
    for (const data of ['a', 'bad', 'slow', 'b']) pool.addJob(data);
    await pool.run();`,
    { input: null },
  );

slow('a script opts in, and exits without closing its pool', async () => {
  const run = waitingScript('progressInterval: 30');
  await run.printed(LINE);
  run.child.stdin.end();
  expect((await run.ended).code).toBe(0);
});

slow("a script's logger gets the lines in place of stderr", async () => {
  const log = "(fields, msg) => msg === 'progress' && console.log(JSON.stringify(fields))";
  const run = waitingScript(`progressInterval: 30, logger: { debug() {}, warn() {}, error() {}, info: ${log} }`);
  await run.printed('"longest":{"id":3');
  run.child.stdin.end();
  expect((await run.ended).stderr).not.toContain('after');
});

slow('a map() that is left unfinished does not keep the script alive', async () => {
  const { code, stdout } = await script(`import { writeFileSync } from 'node:fs';
    writeFileSync('w.mjs', 'export default (n) => n;');
    const records = new Pool({ worker: 'w.mjs', workers: 1, progressInterval: 5 }).map([1, 2, 3]);
    console.log((await records.next()).value.value);`).ended;
  expect([code, linesOf(stdout)]).toEqual([0, ['1']]);
});

withRedis('a RemotePool has the lines too', async () => {
  const { pool, node, path } = await queue({ files: { 'w.mjs': GATED } });
  const lines = [];
  const info = (fields, msg) => msg === 'progress' && lines.push(fields);
  const remote = pool({ progressInterval: 20, logger: { debug() {}, warn() {}, error() {}, info } });
  await node({ worker: path('w.mjs'), cwd: path(), workers: 1 });
  for (const data of ['a', 'slow']) remote.addJob(data);
  const ended = remote.run();
  await until(() => lines.some(({ done, total, longest }) => done === 1 && total === 2 && longest?.data === 'slow'));
  writeFileSync(path('gate'), '');
  expect(await ended).toHaveLength(2);
});
