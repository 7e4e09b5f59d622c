import { chmodSync } from 'node:fs';
import { freemem, totalmem } from 'node:os';
import { expect, test } from 'vitest';
import { freeMemoryReader } from '../../src/os/memory.ts';
import { folder, range, readLines, ROOT } from '../support/helpers.ts';
import { queue, withRedis } from '../support/queues.ts';
import { ACTS, jsonLines, project } from '../support/run.ts';
import { oneIn, slow } from '../support/suites.ts';

const MIB = 2 ** 20;
const LOGGED = 'echo {} >> log; sleep 0.1; echo end {} >> log';
const ONE_BY_ONE = range(4, 1).flatMap((id) => [`${id}`, `end ${id}`]);

test('with too little memory, commands run one at a time, and a warning says why', async () => {
  const { run, path } = project();
  const { code, stderr } = await run(['-j3', '--memfree', '1000T', '-c', LOGGED], { input: '1\n2\n3\n4\n' });
  expect([code, readLines(path('log')), stderr.match(/--memfree is holding/g).length]).toEqual([0, ONE_BY_ONE, 1]);
});

oneIn(3).each([[['-j2']], [['-j2', '--concurrency', '4']], [['-j2', '--rate', '100/s']]])(
  'so do the jobs of a module, with %j',
  async (flags) => {
    const { run, path } = project();
    const input = jsonLines(range(4).map(() => ({ log: path('log'), logEnd: path('log'), sleep: 100 })));
    await run([...ACTS, '--format', 'jsonl', '--memfree', '1000T', ...flags], { input });
    expect(readLines(path('log'))).toEqual(ONE_BY_ONE);
  },
);

slow('with enough memory, jobs run side by side', async () => {
  const meet = `touch {}; timeout 50 sh -c 'until [ -e a ] && [ -e b ]; do sleep 0.01; done'`;
  const { code, stderr } = await project().run(['-j2', '--memfree', '1M', '-c', meet], { input: 'a\nb\n' });
  expect([code, stderr]).toEqual([0, expect.not.stringContaining('--memfree')]);
});

withRedis('--memfree belongs to the nodes of a queue', async () => {
  const { command, path } = await queue();
  expect((await command(['run', '--memfree', '1G']).ended).stderr).toContain('give it to `bosswork work`');
  command(['work', '-j3', '--memfree', '1000T', '-c', LOGGED]);
  await command(['run'], { input: '1\n2\n3\n4\n' }).ended;
  expect(readLines(path('log'))).toEqual(ONE_BY_ONE);
});

test.each([
  [
    'cgroup v2, with the limit on a parent',
    {
      'proc/self/cgroup': '0::/a/b\n',
      'sys/fs/cgroup/a/b/memory.max': 'max\n',
      'sys/fs/cgroup/a/memory.max': `${20 * MIB}\n`,
      'sys/fs/cgroup/a/memory.current': `${15 * MIB}\n`,
      'sys/fs/cgroup/a/memory.stat': `anon 5\nfile 9\ninactive_file ${2 * MIB}\nactive_file ${MIB}\n`,
    },
  ],
  [
    'cgroup v1, as a container sees it',
    {
      'proc/self/cgroup': '4:memory:/docker/abc\n3:cpu:/docker/abc\n',
      'sys/fs/cgroup/memory/memory.limit_in_bytes': `${20 * MIB}\n`,
      'sys/fs/cgroup/memory/memory.usage_in_bytes': `${15 * MIB}\n`,
      'sys/fs/cgroup/memory/memory.stat': `active_file 7\ntotal_inactive_file ${2 * MIB}\ntotal_active_file ${MIB}\n`,
    },
  ],
])('free memory under %s counts cached files as free', (_, files) => {
  expect(freeMemoryReader(folder(files)())()).toBe(8 * MIB);
});

test("without a limit, free memory is the machine's", () => {
  const free = freeMemoryReader(folder()())();
  if (process.platform === 'linux') expect(free / freemem()).toBeCloseTo(1, 0);
  else expect([free > freemem() / 2, free < totalmem()]).toEqual([true, true]);
});

slow('on macOS, inactive and purgeable pages count as free', async () => {
  // A page is 16 KiB, so these are 16, 32, 64 and 128 TiB.
  const pages = ['inactive', 'purgeable', 'active', 'wired down'].map(
    (name, i) => `Pages ${name}:   ${2 ** (30 + i)}.`,
  );
  const report = ['Mach Virtual Memory Statistics: (page size of 16384 bytes)', ...pages].join('\n');
  const { run, path } = project({ 'bin/vm_stat': `#!/bin/sh\necho '${report}'` });
  chmodSync(path('bin/vm_stat'), 0o755);
  const preload = JSON.stringify(`${ROOT}test/support/as-macos.cjs`);
  const env = { PATH: `${path('bin')}:${process.env.PATH}`, NODE_OPTIONS: `--require ${preload}` };
  const { stderr } = await run(['-j2', '--memfree', '1000T', '-c', LOGGED], { input: '1\n2\n', env });
  expect(Math.floor(Number(/Only (\d+) MiB/.exec(stderr)[1]) / MIB)).toBe(48);
});
