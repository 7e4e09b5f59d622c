// How many arguments a program can be started with.
import { spawnSync } from 'node:child_process';

export interface ArgumentSize {
  bytes: number;
  words: number;
}

/** Linux's limit for one argument, which xargs and GNU parallel use for all of them, less room for the shell's variables. */
const MAX_BYTES = 126 * 1024;
const POINTER = 8;

/** ARG_MAX covers the arguments, the environment, and a pointer to each of their strings. */
export function fitsArgumentLimit(): (size: ArgumentSize) => boolean {
  const argMax = Number(spawnSync('getconf', ['ARG_MAX'], { encoding: 'utf8' }).stdout) || 2 * MAX_BYTES;
  const variables = Object.entries(process.env).map(([name, value]) => Buffer.byteLength(`${name}=${value}\0`));
  const free = variables.reduce((rest, bytes) => rest - bytes - POINTER, argMax - 4096);
  return ({ bytes, words }) => bytes <= MAX_BYTES && bytes + words * POINTER <= free;
}
