import { cli, fixture, folder, linesOf } from './helpers.ts';

export const ACTS = ['-w', fixture('acts.js')];
export const ECHO = ['-w', fixture('echo.js')];

export const jsonLines = (jobs) => jobs.map((job) => `${JSON.stringify(job)}\n`).join('');
export const recordsOf = (text) => linesOf(text).map((line) => JSON.parse(line));

/** A folder with these files, and ways to run `bosswork run` in it. */
export function project(files = {}) {
  const path = folder(files);
  const begin = (args, options) => cli(['run', ...args], { cwd: path(), ...options });
  return { path, begin, run: (args, options) => begin(args, options).ended };
}

/** Runs a command for each of these lines. */
export const runCommand = (command, lines, flags = [], options = {}) =>
  project().run(['-c', command, '-k', '-q', ...flags], { input: `${lines.join('\n')}\n`, ...options });
