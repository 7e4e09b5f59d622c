// Runs in the boss: opens the file in /dev/shm that it shares with one worker.
import { closeSync, constants, openSync, statfsSync } from 'node:fs';
import { SHARED_FILE_SIZE } from '../wire/shared-file.js';

const FOLDER = '/dev/shm';
/** Linux's O_TMPFILE, for which Node has no constant. With O_EXCL, the file never has a name and cannot get one. */
const UNNAMED = 0o20000000 | constants.O_DIRECTORY | constants.O_EXCL;
/** Bytes to leave to other programs. Chromium crashes when /dev/shm is full, and Docker gives it only 64 MB. */
const RESERVE = 128 * 1024 * 1024;

let openFiles = 0;

/** Returns a descriptor, or undefined if the pipe must carry everything. */
export function openSharedMemory(): number | undefined {
  if (process.platform !== 'linux' || process.env.BOSSWORK_SHARED_MEMORY === '0') return undefined;
  try {
    const { bavail, bsize } = statfsSync(FOLDER);
    if (bavail * bsize < RESERVE + (openFiles + 1) * SHARED_FILE_SIZE) return undefined;
    const descriptor = openSync(FOLDER, UNNAMED | constants.O_RDWR, 0o600);
    openFiles++;
    return descriptor;
  } catch {
    return undefined;
  }
}

export function closeSharedMemory(descriptor: number): void {
  openFiles--;
  closeSync(descriptor);
}
