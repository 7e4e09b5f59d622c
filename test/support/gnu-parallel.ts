import { test } from 'vitest';
import { folder, start } from './helpers.ts';
import { hasProgram } from './programs.ts';

export const withParallel = test.skipIf(!hasProgram('parallel', 'parallel'));

/** Runs the real GNU parallel, without the user's settings. */
export const parallel = (args, { env, ...options } = {}) =>
  start('parallel', ['--will-cite', ...args], {
    ...options,
    env: { HOME: folder()(), PARALLEL: '', PARALLEL_SHELL: '/bin/sh', ...env },
  }).ended;
