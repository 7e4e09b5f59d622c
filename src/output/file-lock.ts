// One writer at a time per output file. The kernel holds the lock, so it ends with its process and leaves nothing on disk.
import { closeSync, constants, fstatSync, openSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { getSystemErrorName } from 'node:util';
import { codeOf } from '../core/errors.js';

const { O_CREAT, O_NONBLOCK, O_WRONLY } = constants;
/** On macOS and the BSDs, this flag of open(2) takes a flock. Node has no name for it. */
const O_EXLOCK = 0x20;
/** On Windows, libuv's flags for a file that nobody else can open, and for one that is deleted once it is closed. */
const UV_FS_O_EXLOCK = 0x10000000;
const UV_FS_O_TEMPORARY = 0x40;
/** Node 20 pads an abstract address to this length, and later versions do not. */
const ADDRESS_LENGTH = 108;

type Unlock = () => void;
interface NetInternals {
  _createServerHandle(address: string, port: -1, type: -1): { close(): void } | number;
}

const NOT_LOCKED: Unlock = () => undefined;

/** Node has no flock, but only one process can bind an address. It never listens, so nothing can connect. */
function bind(address: string): Unlock | undefined {
  const handle = (net as unknown as NetInternals)._createServerHandle(address, -1, -1);
  if (typeof handle !== 'number') return () => handle.close();
  return getSystemErrorName(handle) === 'EADDRINUSE' ? undefined : NOT_LOCKED;
}

function openExclusively(path: string, flags: number): Unlock | undefined {
  try {
    const descriptor = openSync(path, O_WRONLY | flags);
    return () => closeSync(descriptor);
  } catch (error) {
    return codeOf(error) === 'EAGAIN' || codeOf(error) === 'EBUSY' ? undefined : NOT_LOCKED;
  }
}

/**
 * Locks an open file under all of its names. Returns a function that unlocks it, or `undefined` if it is locked already.
 * Devices and pipes may be shared, and a system that cannot lock refuses nobody.
 */
export function tryLock(descriptor: number, path: string): Unlock | undefined {
  const stats = fstatSync(descriptor, { bigint: true });
  if (!stats.isFile() || stats.ino === 0n) return NOT_LOCKED;
  const name = `bosswork-output-${stats.dev}-${stats.ino}`;
  if (process.platform === 'linux') return bind(`\0${name}`.padEnd(ADDRESS_LENGTH, '-'));
  // On the output itself, Windows' lock would keep out readers too.
  if (process.platform === 'win32')
    return openExclusively(join(tmpdir(), name), O_CREAT | UV_FS_O_EXLOCK | UV_FS_O_TEMPORARY);
  return /darwin|bsd/.test(process.platform) ? openExclusively(path, O_NONBLOCK | O_EXLOCK) : NOT_LOCKED;
}
