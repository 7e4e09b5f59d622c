// The packed tarball, and empty projects to install it in.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { afterAll } from 'vitest';
import { ROOT } from '../support/helpers.ts';

const scratch = mkdtempSync(join(tmpdir(), 'bw-install-'));
afterAll(() => rmSync(scratch, { recursive: true, force: true }), 300_000);

/** Without what `npm run` and vitest have put into the environment about this checkout. */
export const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(VITEST|npm_(?!config_(registry|cache|userconfig|nodedir)))/.test(name),
  ),
);

/** A worker module that starts a process in another session, writes both pids to `pids`, and kills the boss. */
export const KILLS_BOSS = `import { spawn } from 'node:child_process';
import { writeFileSync } from 'node:fs';
export default () => {
  const { pid } = spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60_000)'], { detached: true, stdio: 'ignore' });
  writeFileSync('pids', process.pid + '\\n' + pid + '\\n');
  process.kill(process.ppid, 'SIGKILL');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
};`;

let packed;

export function tarball() {
  if (packed) return packed;
  const folder = mkdtempSync(join(scratch, 'pack-'));
  execFileSync('npm', ['pack', '--pack-destination', folder], { cwd: ROOT, stdio: 'pipe' });
  return (packed = join(folder, readdirSync(folder)[0]));
}

/** A project with these files. Returns a function that runs a program there, and gives its stdout or throws. */
export function place(files = {}) {
  const cwd = mkdtempSync(join(scratch, 'user-'));
  for (const [name, content] of Object.entries({ 'package.json': '{"name":"user","private":true}', ...files })) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), content);
  }
  const options = { cwd, env, encoding: 'utf8', stdio: 'pipe', timeout: 600_000 } as const;
  return Object.assign((program, ...args) => execFileSync(program, args, options), { cwd });
}

/** The same, with bosswork and these packages installed. */
export function projectWith(packages, files) {
  const run = place(files);
  run('npm', 'install', '--no-audit', '--no-fund', tarball(), ...packages);
  return run;
}
