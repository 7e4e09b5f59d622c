import { folder, start } from './helpers.ts';
import { withPrograms } from './suites.ts';

export const withParallel = withPrograms('parallel');

/** Runs the real GNU parallel, without the user's settings. */
export const parallel = (args, { env, ...options } = {}) =>
  start('parallel', ['--will-cite', ...args], {
    ...options,
    env: { HOME: folder()(), PARALLEL: '', PARALLEL_SHELL: '/bin/sh', ...env },
  }).ended;
