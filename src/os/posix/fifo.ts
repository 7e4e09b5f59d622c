// A FIFO that a process keeps open shows that the process lives. The kernel closes it however the process ends, keeps
// it open while the process is suspended, and answers in every namespace.
import { spawnSync } from 'node:child_process';
import { closeSync, constants, lstatSync, openSync } from 'node:fs';
import { codeOf } from '../../core/errors.js';
import type { HeldFifo } from '../types.js';

/** Node has no function for mkfifo(2), so this runs the program. */
export function holdFifo(path: string): HeldFifo | undefined {
  try {
    const { PATH, LD_LIBRARY_PATH } = process.env;
    const env = { PATH: `${PATH ? `${PATH}:` : ''}/usr/bin:/bin`, LD_LIBRARY_PATH };
    spawnSync('mkfifo', ['-m', '600', path], { env, stdio: 'ignore' });
    const device = String(lstatSync(path).dev);
    // Node opens every file with O_CLOEXEC, so no child keeps it open.
    const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    if (isFifoHeld(path, device)) return { descriptor, device };
    // This file system only pretends to have FIFOs.
    closeSync(descriptor);
    return undefined;
  } catch {
    return undefined;
  }
}

export function isFifoHeld(path: string, device: string): boolean | undefined {
  try {
    const stats = lstatSync(path);
    // Through a second mount of a network or FUSE file system, the same name is another pipe.
    if (!stats.isFIFO() || String(stats.dev) !== device) return undefined;
    // The holder has the reading end, so one process that asks is never taken for the holder by another.
    closeSync(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));
    return true;
  } catch (error) {
    return codeOf(error) === 'ENXIO' ? false : undefined;
  }
}
