import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterEach, test as nodeTest } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Pool } from '../../dist/index.js';

export const ROOT = join(import.meta.dirname, '../..');
export const CLI = join(ROOT, 'dist/cli.js');
export const fixture = (name) => join(import.meta.dirname, 'fixtures', name);
export const WORKER = fixture('worker.js');

export const test = (name, body) => nodeTest(name, { timeout: 90_000 }, body);

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});

/** Makes a folder with these files, and returns a function that gives paths in it. */
export function folder(files = {}) {
  // Its name has what a `file:` URL must escape.
  const root = realpathSync.native(mkdtempSync(join(tmpdir(), 'bw é #%20 ')));
  cleanups.push(() => rmSync(root, { recursive: true, force: true, maxRetries: 10 }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(root, name), content);
  return (name = '') => join(root, name);
}

export function pool(options) {
  const opened = new Pool({ worker: WORKER, workers: 1, ...options });
  cleanups.push(() => opened.close({ force: true }));
  return opened;
}

export async function until(condition) {
  for (const deadline = Date.now() + 60_000; !condition(); await sleep(20))
    assert.ok(Date.now() < deadline, `Gave up waiting for ${condition}`);
}

export function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

export const linesOf = (text) => text.split('\n').filter((line) => line !== '');
export const readLines = (path) => (existsSync(path) ? linesOf(readFileSync(path, 'utf8')) : []);
export const recordsOf = (text) => linesOf(text).map((line) => JSON.parse(line));

/** Waits until this many processes have each put a file named for its pid in a folder. */
export async function pidsIn(path, count) {
  await until(() => existsSync(path) && readdirSync(path).length >= count);
  return readdirSync(path).map(Number);
}

/** Starts Node. `output` grows while it runs. */
export function node(args, { input, ...options } = {}) {
  const child = spawn(process.execPath, args, options);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  if (input !== undefined) child.stdin.end(input);
  const ended = once(child, 'close').then(([code]) => ({ code, ...output }));
  cleanups.push(() => (child.kill(), ended));
  return { child, output, ended };
}

export const cli = (args, options) => node([CLI, ...args], options);

/** Starts Node on a console of its own. `pressCtrlC` reaches every process on that console. */
export function onConsole(args, options) {
  const started = node([fixture('console.js'), ...args], { ...options, windowsHide: true });
  return { ...started, pressCtrlC: () => started.child.stdin.write('\n') };
}
