// One run at a time per journal: who holds the lock, and how others tell.
import { chmodSync, existsSync, mkdirSync, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { describe, expect, test } from 'vitest';
import { CLI, folder, linesOf, node, openPool, range, readLines, runAll, statuses, until } from '../support/helpers.ts';
import { nodeInNamespace, withNamespaces } from '../support/namespaces.ts';
import { childrenOf, isAlive, openDescriptors } from '../support/processes.ts';
import { slow } from '../support/suites.ts';

const HOST = encodeURIComponent(hostname());
/** Each job waits for the file `go`, for a minute at most. */
const WAITS = 'echo {} >>began; for i in $(seq 3000); do [ -e go ] && break; sleep 0.02; done; echo {}';
const RUN = [CLI, 'run', '-j1', '--journal', 'j', '-c', WAITS, ':::', 'a', 'b'];

/** Claims the journal as earlier versions do, for a minute at most. */
const EARLIER_RUN = `const fs = require('node:fs');
  const startTime = fs.readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ')[19];
  const claim = 'j.lock/' + [process.pid, startTime, 'x', '${HOST}'].join('@');
  fs.mkdirSync('j.lock');
  for (const file of ['j', claim]) fs.writeFileSync(file, '');
  setInterval(() => fs.utimesSync(claim, new Date(), new Date()), 1000);
  setTimeout(process.exit, 60_000);
  console.log('locked');`;

function volume(files) {
  const path = folder(files);
  const here = (args, options) => node(args, { cwd: path(), ...options });
  const contained = (args, options) => nodeInNamespace(args, { cwd: path(), ...options });
  return {
    path,
    here,
    contained,
    go: () => writeFileSync(path('go'), ''),
    began: (count) => until(() => readLines(path('began')).length === count),
    status: async (begin = here) => JSON.parse((await begin([CLI, 'status', 'j', '--json']).ended).stdout),
    /** A run that would do one other job at once. */
    rival: (begin = here) => begin([...RUN.slice(0, 5), '--accept-change', '-c', 'echo {} >>rival', ':::', 'c']).ended,
  };
}

const refused = (holder) => ({ code: 2, stderr: expect.stringContaining(`in use by another run (${holder}`) });

/** As on a file system that has no FIFOs. The shells that run commands make theirs in the temporary folder. */
function withoutMkfifo(path) {
  mkdirSync(path('bin'));
  writeFileSync(
    path('bin/mkfifo'),
    `#!/bin/sh\ncase $* in *j.lock*) exit 1 ;; esac\nPATH=\${PATH#*:} exec mkfifo "$@"\n`,
  );
  chmodSync(path('bin/mkfifo'), 0o755);
  return { env: { PATH: `${path('bin')}:${process.env.PATH}` } };
}

describe('across pid namespaces', () => {
  withNamespaces.each([
    ['the same host name', undefined, 'pid 1 in another pid namespace)', { namespacePid: 1 }],
    ['another host name', 'box', 'pid 1 on box)', { pid: 1, host: 'box' }],
  ])('a run with %s holds its journal even while suspended, and not once killed', async (_, host, holder, fields) => {
    const { path, contained, go, began, status, rival } = volume();
    const first = contained(RUN, { host });
    await began(1);
    expect([await rival(), await rival(contained)]).toMatchObject([refused(holder), refused(holder)]);

    await first.signal('SIGSTOP');
    for (const name of readdirSync(path('j.lock'))) utimesSync(path(`j.lock/${name}`), 1, 1);
    expect(await rival(contained)).toMatchObject(refused(holder));
    const { state, pid, namespacePid, host: shown } = await status();
    expect({ state, pid, namespacePid, host: shown }).toEqual({ state: 'running', ...fields });

    await first.signal('SIGKILL');
    await first.ended;
    // Neither a renewal that is recent nor one that is yet to come counts.
    const later = Date.now() / 1000 + 3600;
    for (const name of readdirSync(path('j.lock'))) utimesSync(path(`j.lock/${name}`), later, later);
    expect((await status()).state).toBe('stopped');
    go();
    expect(await contained(RUN).ended).toMatchObject({ code: 0, stdout: 'a\nb\n' });
    expect([existsSync(path('j.lock')), existsSync(path('rival'))]).toEqual([false, false]);
  });

  withNamespaces('a run outside is seen from inside, and status --watch follows it to its end', async () => {
    const { here, contained, go, began, rival } = volume();
    const first = here(RUN);
    await began(1);
    expect(await rival(contained)).toMatchObject(refused(`pid ${first.pid} in another pid namespace)`));
    const watch = contained([CLI, 'status', 'j', '--watch']);
    await watch.printed(`as pid ${first.pid} in another pid namespace.`, 2);
    go();
    expect((await watch.ended).stdout).toContain('finished: 2 done');
    expect((await first.ended).code).toBe(0);
  });

  withNamespaces.each([[undefined], ['box']])('ctl stop waits for the end of a run on host %s', async (host) => {
    const { here, contained, go, began, status } = volume();
    const first = contained(RUN, { host });
    await began(1);
    expect((await here([CLI, 'ctl', 'pause', '--journal', 'j']).ended).code).toBe(0);
    const stop = here([CLI, 'ctl', 'stop', '--journal', 'j']);
    await first.printed('Finishing 1 running job');
    expect([(await status()).state, stop.child.exitCode]).toEqual(['running', null]);
    go();
    expect((await stop.ended).code).toBe(0);
    expect(await status()).toMatchObject({ state: 'stopped', done: 1 });
    expect(await first.ended).toMatchObject({ code: 143, stdout: 'a\n' });
  });

  withNamespaces('of runs that start together, no two get in', async () => {
    const { path, contained, go } = volume();
    const runs = range(4).map(() => contained(RUN));
    const ended = () => runs.filter(({ child }) => child.exitCode !== null).length;
    await until(() => ended() + readLines(path('began')).length >= runs.length);
    expect(readLines(path('began')).length).toBeLessThanOrEqual(1);
    go();
    await Promise.all(runs.map((run) => run.ended));
  });

  withNamespaces('a run of an earlier version holds the journal for as long as it renews its claim', async () => {
    const { contained, status, rival } = volume();
    const earlier = contained(['-e', EARLIER_RUN, '--input-type=commonjs']);
    await earlier.printed('locked');
    expect(await rival()).toMatchObject(refused('pid 1 in another pid namespace)'));
    expect((await status()).state).toBe('running');
    await earlier.signal('SIGKILL');
    await earlier.ended;
    expect((await rival()).code).toBe(0);
  });

  withNamespaces('so does a run that can make no FIFO, which stops if it has lost the lock meanwhile', async () => {
    const { path, contained, go, began, rival } = volume();
    const first = contained(RUN, withoutMkfifo(path));
    await began(1);
    expect(await rival()).toMatchObject(refused('pid 1 in another pid namespace)'));
    await first.signal('SIGSTOP');
    expect((await rival()).code).toBe(0);
    const lines = readLines(path('j'));
    go();
    await first.signal('SIGCONT');
    expect(await first.ended).toMatchObject({ code: 2, stderr: expect.stringContaining('lost its lock') });
    expect(readLines(path('j'))).toEqual(lines);
  });
});

test('earlier versions find one claim that they can read, and pass over the FIFO', async () => {
  const { path, here, began, go } = volume();
  const first = here(RUN);
  await began(1);
  const entries = readdirSync(path('j.lock')).map((name) => {
    const [[pid, , , host], stats] = [name.split('@'), statSync(path(`j.lock/${name}`))];
    return host === undefined
      ? `FIFO ${stats.isFIFO()} ${stats.mode & 0o077}`
      : `file ${stats.isFile()} ${pid} ${host}`;
  });
  expect(entries.sort()).toEqual(['FIFO true 0', `file true ${first.pid} ${HOST}`]);
  go();
  await first.ended;
});

slow('where no FIFO can be made, the pid tells whether the holder lives', async () => {
  const { path, here, began, rival } = volume();
  const first = here(RUN, withoutMkfifo(path));
  await began(1);
  first.kill('SIGSTOP');
  expect(readdirSync(path('j.lock'))).toHaveLength(1);
  expect(await rival()).toMatchObject(refused(`pid ${first.pid})`));
  first.kill('SIGKILL');
  await first.exited;
  expect((await rival()).code).toBe(0);
});

slow("another machine's claim holds until it expires, although that machine has this host name", async () => {
  const claim = `j.lock/4194305@1@x@${HOST}@0123456789abcdef@1@1`;
  const { path, here, rival } = volume({ j: '', [claim]: '', 'j.lock/x.fifo': '' });
  expect(await rival()).toMatchObject(refused(`pid 4194305 on ${HOST}; if that has died`));
  expect((await here([CLI, 'ctl', 'stop', '--journal', 'j']).ended).stderr).toContain('Control it from there');
  utimesSync(path(claim), 1, 1);
  expect([(await rival()).code, existsSync(path('j.lock'))]).toEqual([0, false]);
});

slow("what cleans up after a killed run leaves the next run's lock and socket alone", async () => {
  const { path, here, began, go } = volume();
  const first = here(RUN);
  await began(1);
  const reaper = childrenOf(first.pid).find(({ text }) => text.includes('bosswork reaper'));
  process.kill(reaper.pid, 'SIGSTOP');
  first.kill('SIGKILL');
  await first.exited;
  const second = here(RUN);
  await began(2).finally(() => process.kill(reaper.pid, 'SIGCONT'));
  await until(() => !isAlive(reaper.pid));
  expect((await here([CLI, 'ctl', 'resume', '--journal', 'j']).ended).code).toBe(0);
  go();
  expect([linesOf((await second.ended).stdout), existsSync(path('j.lock'))]).toEqual([['a', 'b'], false]);
});

test('a pool keeps no descriptor of a lock that it has released or was refused', async () => {
  const journal = folder()('j');
  const [pool, rival] = range(2).map(() => openPool({ journal, workers: 0 }));
  const round = async () => {
    for await (const { data } of pool.map([{}, {}])) await expect(runAll(rival, [data])).rejects.toThrow('in use');
  };
  await round();
  const before = openDescriptors();
  await round();
  expect([statuses(await runAll(rival, [{}])), openDescriptors()]).toEqual([['done'], before]);
});
