// `bosswork run --queue` and `bosswork work`: every job's result arrives exactly once, despite crashes and outages.
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { expect } from 'vitest';
import { cleanups, cli, count, linesOf, range, until } from '../support/helpers.ts';
import { allProcesses } from '../support/processes.ts';
import { makeCertificate } from '../support/programs.ts';
import { queue, submit, withRedis } from '../support/queues.ts';
import { ACTS, recordsOf } from '../support/run.ts';
import { freePort } from '../support/services.ts';

withRedis('two nodes share a batch, which --ordered prints in order', async () => {
  const place = await queue();
  const nodes = [await place.nodeProcess(), await place.nodeProcess()];
  const { run, starts, expectEachOnce } = submit(place, 1500, { sleep: 2 }, ['-k']);
  await expectEachOnce();
  expect([recordsOf(run.stdout).map(({ id }) => id), starts().length]).toEqual([range(1500, 1), 1500]);
  for (const node of nodes) node.kill('SIGUSR1');
  for (const node of nodes) await node.printed(/[1-9][\d,]* done/);
});

withRedis('a node killed by SIGKILL mid-job: only its running jobs repeat', async () => {
  const place = await queue();
  const doomed = await place.nodeProcess('--lock-timeout', '2s');
  const { starts, reached, expectEachOnce } = submit(place, 20, { gate: 'gate' });
  await reached(2);
  doomed.kill('SIGKILL');
  await doomed.ended;
  writeFileSync(place.path('gate'), '');
  await place.nodeProcess('--lock-timeout', '6s');
  await expectEachOnce();
  expect(starts()).toHaveLength(22);
});

withRedis('a node stopped by TERM: no job repeats', async () => {
  const place = await queue();
  const first = await place.nodeProcess();
  const { starts, reached, expectEachOnce } = submit(place, 3000, { sleep: 1 });
  await reached(200);
  first.kill('SIGTERM');
  expect([(await first.ended).code, await place.redis.llen('bull:bosswork:active')]).toEqual([0, 0]);
  await place.nodeProcess();
  await expectEachOnce();
  expect(starts()).toHaveLength(3000);
});

withRedis('a node stopped by force exits 1, and its jobs run elsewhere', async () => {
  const place = await queue();
  const first = await place.nodeProcess('--kill-timeout', '10ms');
  const { reached, expectEachOnce } = submit(place, 5, { gate: 'gate' });
  await reached(2);
  first.kill('SIGQUIT');
  expect((await first.ended).code).toBe(1);
  writeFileSync(place.path('gate'), '');
  await place.nodeProcess();
  await expectEachOnce();
});

withRedis('Redis killed and restarted mid-run, with its append-only file on', async () => {
  // By default Redis holds writes back during an fsync, so a kill could bring back jobs that were removed.
  const place = await queue({ flags: () => ['--appendonly', 'yes', '--appendfsync', 'always'] });
  await place.nodeProcess('--lock-timeout', '6s');
  const { run, reached, expectEachOnce } = submit(place, 3000, { sleep: 1 });
  await reached(300);
  place.server.kill('SIGKILL');
  await run.printed('lost Redis');
  await place.launch();
  await expectEachOnce();
});

withRedis('a producer that is suspended while its events are trimmed still gets every result', async () => {
  const place = await queue();
  const { run, starts, expectEachOnce } = submit(place, 1500);
  await until(async () => (await place.jobKeys()).length === 1000);
  run.kill('SIGSTOP');
  await place.redis.hset('bull:bosswork:meta', 'opts.maxLenEvents', 100);
  await place.nodeProcess();
  await until(async () => (await place.redis.zcard('bull:bosswork:completed')) === 1000);
  expect(await place.redis.xlen('bull:bosswork:events')).toBeLessThan(500);
  run.kill('SIGCONT');
  await expectEachOnce();
  expect(starts()).toHaveLength(1500);
});

withRedis('Ctrl-C cancels the waiting jobs, and a resume from the journal runs them', async () => {
  const place = await queue();
  await place.nodeProcess();
  const first = submit(place, 50, { gate: 'gate' }, ['--journal', 'j']);
  await first.reached(2);
  first.run.kill('SIGINT');
  await until(async () => (await place.redis.zcard('bull:bosswork:prioritized')) === 0);
  writeFileSync(place.path('gate'), '');
  const { code, stdout } = await first.run.ended;
  expect([code, recordsOf(stdout).length, await place.jobKeys()]).toEqual([130, 2, []]);
  await submit(place, 50, { gate: 'gate' }, ['--journal', 'j']).expectEachOnce();
  expect(first.starts()).toHaveLength(50);
});

withRedis('a forced stop aborts the running jobs on their node', async () => {
  const place = await queue();
  await place.nodeProcess();
  const { run, reached, starts } = submit(place, 9, { sleep: 60_000, obeys: true, noteAbort: 'log' });
  await reached(2);
  run.kill('SIGQUIT');
  const { code, stdout } = await run.ended;
  expect([code, recordsOf(stdout).map(({ error }) => error.code)]).toEqual([
    131,
    ['ERR_JOB_ABORTED', 'ERR_JOB_ABORTED'],
  ]);
  expect([count(starts(), 'AbortError'), starts().length, await place.jobKeys()]).toEqual([2, 4, []]);
});

withRedis('with a journal, a resume reuses the jobs of a killed producer and does not run them again', async () => {
  const place = await queue();
  const first = submit(place, 100, {}, ['--journal', 'j']);
  await until(async () => (await place.jobKeys()).length === 100);
  first.run.kill('SIGKILL');
  await place.nodeProcess();
  await first.reached(100);
  await submit(place, 100, {}, ['--journal', 'j']).expectEachOnce();
  expect(first.starts()).toHaveLength(100);
});

withRedis("a node's command prints as a local one does", async () => {
  const { nodeProcess, command } = await queue({ files: { 'jobs.csv': 'name,2024\n$(id) x,0\nb,3\n' } });
  await nodeProcess('-c', "printf '<%s>' {#} {}; echo why >&2; exit {2024}");
  const { code, stdout, stderr } = await command(['run', 'jobs.csv', '-k']).ended;
  expect([code, stdout]).toEqual([1, '<1><$(id) x><0><2><b><3>']);
  expect(stderr).toMatch(/^why\nwhy\n1 done, 1 failed[^]*status 3/);
  const [, failed] = recordsOf((await command(['run', 'jobs.csv', '-k', '--json']).ended).stdout);
  expect([failed.value, failed.error.output]).toEqual([
    { stdout: '<2><b><3>', stderr: 'why\n', exitCode: 3 },
    undefined,
  ]);
});

withRedis('the password shows in no log, error or title, and the URL may come from the environment', async () => {
  const { url, port, nodeProcess, command } = await queue({ password: 's3cret' });
  const node = await nodeProcess('-v');
  const title = allProcesses().find(({ pid }) => pid === node.pid).text;
  const runs = await Promise.all([
    cli(['run', '--handler', 'echo', '-v'], { input: 'hi', env: { BOSSWORK_QUEUE: url } }).ended,
    cli(['run', '--queue', `redis://:s3cret2@127.0.0.1:${port}`], { input: 'hi' }).ended,
    cli(['work', `--queu=${url}`]).ended,
    command(['run', ...ACTS], { input: 'hi' }).ended,
  ]);
  expect(runs.map(({ code }) => code)).toEqual([0, 2, 2, 2]);
  expect(runs.slice(1).map(({ stderr }) => linesOf(stderr))).toEqual(
    ['refuses the user name or password', 'unknown option', '--worker does not work with a queue'].map((text) => [
      expect.stringContaining(text),
    ]),
  );
  expect(JSON.stringify([title, node.stderr, runs])).not.toContain('s3cret');
});

withRedis('rediss:// works, and checks the certificate', async () => {
  const port = await freePort();
  const flags = (path) => {
    makeCertificate(path);
    return [
      '--tls-port',
      port,
      '--tls-cert-file',
      path('cert'),
      '--tls-key-file',
      path('key'),
      '--tls-auth-clients',
      'no',
    ];
  };
  const { path } = await queue({ flags });
  const target = ['--queue', `rediss://127.0.0.1:${port}`];
  const env = { NODE_EXTRA_CA_CERTS: path('cert') };
  await cli(['work', ...ACTS, ...target], { env }).printed('taking jobs');
  const trusted = await cli(['run', '--handler', 'echo', ...target], { input: 'hi', env }).ended;
  const wary = await cli(['run', ...target], { input: 'hi' }).ended;
  expect([recordsOf(trusted.stdout)[0].value, wary.code, wary.stderr]).toEqual([
    'hi',
    2,
    expect.stringContaining('self-signed'),
  ]);
});

withRedis('a node whose module is broken exits 2 and takes no job', async () => {
  const { command } = await queue({ files: { 'w.js': 'throw new Error("no database");' } });
  expect(await command(['work', '-w', 'w.js', '-q']).ended).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('no database'),
  });
});

withRedis("a new journal at the same path does not reuse an old run's results", async () => {
  const place = await queue();
  const first = submit(place, 5, {}, ['--journal', 'j']);
  await until(async () => (await place.jobKeys()).length === 5);
  first.run.kill('SIGKILL');
  await place.nodeProcess();
  await first.reached(5);
  rmSync(place.path('j'));
  expect([(await submit(place, 5, {}, ['--journal', 'j']).run.ended).code, first.starts().length]).toEqual([0, 10]);
});

withRedis("a stopped producer's job is not retried, and fails with its last error", async () => {
  const place = await queue();
  const node = await place.nodeProcess();
  const { run, starts } = submit(place, 1, { fail: 'no luck' }, ['--retries', '3', '--retry-delay', '50s']);
  await node.printed('will be retried');
  run.kill('SIGTERM');
  const { code, stdout } = await run.ended;
  expect([code, starts(), await place.jobKeys()]).toEqual([143, ['1'], []]);
  expect(recordsOf(stdout)).toMatchObject([{ attempts: 1, error: { message: 'no luck' } }]);
});

withRedis('a job that outlasts a forced stop is removed by its node, and runs again on a resume', async () => {
  const place = await queue();
  await place.nodeProcess('--kill-timeout', '100s');
  const first = submit(place, 1, { gate: 'gate' }, ['--journal', 'j']);
  await first.reached(1);
  first.run.kill('SIGQUIT');
  expect((await first.run.ended).stderr).toContain('could not be cancelled');
  writeFileSync(place.path('gate'), '');
  await until(async () => (await place.jobKeys()).length === 0);
  await submit(place, 1, { gate: 'gate' }, ['--journal', 'j']).expectEachOnce();
});

withRedis('a node ends once its --shutdown-timeout has passed, and another runs its job', async () => {
  const place = await queue();
  const node = await place.nodeProcess('--shutdown-timeout', '500ms');
  const { reached, expectEachOnce } = submit(place, 1, { gate: 'gate' });
  await reached(1);
  node.kill('SIGTERM');
  expect(await node.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('stopped killed=1') });
  writeFileSync(place.path('gate'), '');
  await place.nodeProcess();
  await expectEachOnce();
});

withRedis('with Redis unreachable, a forced stop of either side says what may run again', async () => {
  const place = await queue();
  const node = await place.nodeProcess('--shutdown-timeout', '1s');
  const { run, reached } = submit(place, 9, { gate: 'gate' });
  await reached(2);
  place.server.kill('SIGKILL');
  await node.printed('lost Redis');
  writeFileSync(place.path('gate'), '');
  node.kill('SIGTERM');
  run.kill('SIGQUIT');
  expect(await node.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('will run again jobs=2') });
  expect(await run.ended).toMatchObject({
    code: 131,
    stderr: expect.stringContaining('may still run on a node jobs=9'),
  });
});

withRedis('a connection that breaks partway through the replies to addBulk loses no job', async () => {
  const place = await queue();
  await place.nodeProcess();
  let cuts = 0;
  const proxy = createServer((client) => {
    const server = connect(place.port, '127.0.0.1');
    for (const socket of [client, server])
      socket.on('error', () => undefined).on('close', () => (client.end(), server.end()));
    client.pipe(server);
    server.on('data', (replies) => {
      const [first] = /^\$\d+\r\nbw-.*\r\n(?=\$\d+\r\nbw-)/.exec(replies) ?? [];
      if (first && cuts === 0 && ++cuts) client.end(first);
      else if (client.writable) client.write(replies);
    });
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  cleanups.push(() => proxy.close());
  const command = (words, options) => cli([...words, '--queue', `redis://127.0.0.1:${proxy.address().port}`], options);
  const { starts, expectEachOnce } = submit({ ...place, command }, 1000);
  await expectEachOnce();
  expect([cuts, starts().length]).toEqual([1, 1000]);
});
