// Decides whether commands write stdout and stderr to one pipe. Only that keeps their order under `> log 2>&1`.
import { fstatSync } from 'node:fs';
import { flagForRecords } from '../output/formats.js';
import type { BatchOptions } from './options.js';

/** A terminal is left out: there the summary's line of stderr is worth more. */
function isOneFileOrPipe(): boolean {
  const [stdout, stderr] = [1, 2].map((descriptor) => fstatSync(descriptor, { bigint: true }));
  return !stdout.isCharacterDevice() && stdout.ino !== 0n && stdout.dev === stderr.dev && stdout.ino === stderr.ino;
}

export function mergesStreams({ command, pool, results }: BatchOptions): boolean {
  // A journal and records keep the two streams apart, and a job log counts the bytes of stdout.
  if (!command || pool.journal !== undefined || results.joblog !== undefined || flagForRecords(results)) return false;
  return (results.output ?? '-') === '-' && isOneFileOrPipe();
}
