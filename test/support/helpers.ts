import { spawn } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Pool } from 'bosswork';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const CLI = join(ROOT, 'dist/cli.js');
export const cleanups = [];
const folders = [];

export async function runCleanups() {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
}

/** To be called once no process is left that could write to them. */
export function removeFolders() {
  for (const root of folders.splice(0)) rmSync(root, { recursive: true, force: true });
}

export const fixture = (name) => join(ROOT, 'test/fixtures', name);
export const range = (length, from = 0) => Array.from({ length }, (_, i) => i + from);
export const statuses = (results) => results.map(({ status }) => status);
export const values = (results) => results.map(({ value }) => value);
export const count = (items, wanted) => items.filter((item) => item === wanted).length;
export const linesOf = (text) => text.split('\n').filter((line) => line !== '');
export const readLines = (file) => (existsSync(file) ? linesOf(readFileSync(file, 'utf8')) : []);
export const caught = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`Resolved with ${value}`)),
    (error) => error,
  );

/** Polls until the condition gives something truthy, and returns that. */
export async function until(condition, timeout = 60_000) {
  for (const deadline = Date.now() + timeout; ; await sleep(10)) {
    const outcome = await condition();
    if (outcome) return outcome;
    if (Date.now() > deadline) throw new Error(`Still not true after ${timeout} ms: ${condition}`);
  }
}

/** Blocks this process's event loop. */
export const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A pool on test/fixtures/acts.js, unless told otherwise, that is closed after the test. */
export function openPool(options = {}) {
  const pool = new Pool({ worker: fixture('acts.js'), workers: 2, ...options });
  cleanups.push(() => pool.close({ force: true }));
  return pool;
}

export function runAll(pool, jobs, options) {
  for (const job of jobs) pool.addJob(job, options);
  return pool.run();
}

/** Submits a job that reports progress, and waits for that report. `outcome` gives the value or the error. */
export async function started(pool, data, options) {
  let outcome;
  const { value, job } = await new Promise((resolve) => {
    outcome = pool
      .exec({ ...data, report: true }, { ...options, onProgress: (value, job) => resolve({ value, job }) })
      .catch((error) => error);
  });
  return { outcome, pid: job.pid, report: value };
}

/** Collects the process warnings of this test. */
export function warnings() {
  const seen = [];
  const others = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', (warning) => seen.push(warning));
  cleanups.push(() => {
    process.removeAllListeners('warning');
    for (const listener of others) process.on('warning', listener);
  });
  return seen;
}

/** A scratch folder with these files, in which `bosswork` can be imported. Returns a function that makes paths in it. */
export function folder(files = {}) {
  const root = realpathSync(mkdtempSync(join(tmpdir(), 'bw-')));
  folders.push(root);
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(ROOT, join(root, 'node_modules/bosswork'));
  for (const [name, content] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return (name = '') => join(root, name);
}

/** Starts a program in a process group of its own. `ended` resolves with its status and all that it printed. */
export function start(command, args, { input, ...options } = {}) {
  const child = spawn(command, args, { detached: true, ...options, env: { ...process.env, ...options.env } });
  const run = { child, pid: child.pid, stdout: '', stderr: '', kill: (signal) => child.kill(signal) };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding(options.encoding ?? 'utf8').on('data', (text) => (run[name] += text));
  child.stdin?.on('error', () => undefined);
  if (input !== null) child.stdin?.end(input);
  run.exited = new Promise((resolve) => child.on('exit', resolve));
  run.ended = new Promise((resolve, reject) => {
    child
      .on('error', reject)
      .on('close', (code, signal) => resolve({ code, signal, stdout: run.stdout, stderr: run.stderr }));
  });
  run.printed = (pattern, times = 1) => until(() => `${run.stdout}${run.stderr}`.split(pattern).length > times);
  cleanups.push(() => child.kill('SIGKILL'));
  return run;
}

export const node = (args, options) => start(process.execPath, args, options);
export const cli = (args, options) => node([CLI, ...args], options);

/** Runs a boss script. It has `Pool` and `acts`, the path of the usual worker module. */
export function script(source, options = {}) {
  const prelude = `import { Pool } from 'bosswork';\nconst acts = ${JSON.stringify(fixture('acts.js'))};\n`;
  const path = folder({ 'boss.js': prelude + source });
  return node([...(options.flags ?? []), path('boss.js')], { cwd: path(), ...options });
}
