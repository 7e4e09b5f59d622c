// The installed package in a root that holds only Node and BusyBox, as a small image does.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { FLAGS } from '../support/namespaces.ts';
import { KILLS_BOSS, projectWith } from './support.ts';

const FILES = {
  'worker.ts': 'export default (n: string): number => Number(n) + 1;',
  'kills-boss.mjs': KILLS_BOSS,
  'app.mjs': 'export default (worker) => worker.sleep(60_000);',
  'dev/null': '',
};

/** Runs a script in the root, and gives what it has printed. */
let inRoot;

describe.runIf(process.platform === 'linux')('with BusyBox', () => {
  beforeAll(() => {
    const run = projectWith([], FILES);
    const path = (name) => join(run.cwd, name);
    const programs = [process.execPath, run('sh', '-c', 'command -v busybox').trim()];
    const libraries = execFileSync('ldd', programs, { encoding: 'utf8' }).match(/\/\S+(?= \(0x)/g);
    for (const file of new Set([...programs, ...libraries])) cpSync(file, path(file), { dereference: true });
    for (const name of ['bin', 'more', 'proc', 'tmp']) mkdirSync(path(name), { recursive: true });
    for (const name of ['bin/sh', 'bin/ps', 'more/mkfifo', 'more/sleep']) symlinkSync(programs[1], path(name));
    const enter = 'mount --bind /proc proc && mount --bind /dev/null dev/null && exec unshare --root=. /bin/sh -c "$0"';
    const prelude = `exec 2>&1; PATH=/bin; bosswork() { '${process.execPath}' node_modules/bosswork/dist/cli.js "$@"; }`;
    inRoot = (script) =>
      run(
        'env',
        '-u',
        'NODE_EXTRA_CA_CERTS',
        'TMPDIR=/tmp',
        'unshare',
        ...FLAGS,
        'sh',
        '-c',
        enter,
        `${prelude}\n${script}`,
      );
  }, 600_000);

  test('a module runs, and resumes from its journal', () => {
    const batch = 'bosswork run -w worker.ts --journal j ::: 1';
    expect(inRoot(`${batch}; ${batch}`)).toMatch(/"value":2,[^]*"resumed":true/);
  });

  test('commands run once there is mkfifo', () => {
    const batch = "bosswork run -qk -c 'echo {}' ::: a 'b c'";
    expect(inRoot(`${batch}; PATH=/bin:/more; ${batch}`)).toMatch(/^.*need the program mkfifo.*\na\nb c\n$/);
  });

  test('a killed boss leaves no process', () => {
    // The brackets keep the patterns from matching this script, which `ps` shows too.
    const output = inRoot(`bosswork run -w kills-boss.mjs ::: 1; { read worker; read child; } <pids
      left() { case $(ps -o args) in *bosswork[-]*|*set[T]imeout*) ;; *) false ;; esac; }
      tries=0; while left && [ $((tries += 1)) -lt 200 ]; do /more/sleep 0.1; done
      left || echo "$worker and $child have ended"`);
    expect(output).toMatch(/\d+ and \d+ have ended/);
  });

  test('a service starts, restarts and stops', () => {
    const actions = ['restart', 'status --check', 'stop'].map((action) => `bosswork ctl ${action} --pid-file pid`);
    const output = inRoot(['bosswork serve app.mjs -j 1 --daemon --pid-file pid', ...actions].join(' && '));
    expect(output).toMatch(/generation 2 of \/app.mjs, 1 of 1 worker running/);
  });
});
