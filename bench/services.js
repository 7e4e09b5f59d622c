// Contenders that are HTTP servers on two workers, under wrk on loopback.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { BOSSWORK, freePort, here, scratch } from './programs.js';

const run = promisify(execFile);

async function underLoad(pool, seconds, meanwhile) {
  const [cwd, port] = [scratch(), await freePort()];
  const url = `http://127.0.0.1:${port}/`;
  const ours = [...BOSSWORK, 'serve', here('workers/http.js'), '-j', '2', '-q', '--control', 'control'];
  const [program, ...args] = pool === 'bosswork' ? ours : [process.execPath, here('workers/cluster.js')];
  const boss = spawn(program, args, { cwd, env: { ...process.env, PORT: port }, stdio: ['ignore', 2, 2] });
  try {
    await sleep(1000);
    assert.equal(await (await fetch(url)).text(), 'hello');
    await run('wrk', ['-t1', '-c50', '-d1s', url]);
    const load = run('wrk', ['-t1', '-c50', `-d${seconds}s`, url]);
    await meanwhile?.(cwd, load.child);
    const { stdout } = await load;
    const failures =
      stdout
        .match(/(Socket errors|Non-2xx or 3xx responses):.*/g)
        ?.join()
        .match(/[ :]\d+(?!xx)/g) ?? [];
    const errors = failures.reduce((sum, count) => sum + Number(count.slice(1)), 0);
    return { rate: Number(/Requests\/sec:\s+([\d.]+)/.exec(stdout)[1]), errors };
  } finally {
    boss.kill();
    await once(boss, 'exit');
  }
}

export const SERVICES = {
  async http(pool) {
    const figures = await underLoad(pool, 2);
    assert.equal(figures.errors, 0);
    return figures;
  },
  httpRestarts: (pool) =>
    underLoad(pool, 120, async (cwd, wrk) => {
      for (let i = 0; i < 10; i++)
        await run(BOSSWORK[0], [BOSSWORK[1], 'ctl', 'restart', '--control', 'control'], { cwd });
      assert.equal(wrk.exitCode, null);
      wrk.kill('SIGINT');
    }),
};
