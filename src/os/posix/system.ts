// Linux, macOS and the like.
import { fstatSync, ftruncateSync, openSync } from 'node:fs';
import type { OperatingSystem } from '../types.js';
import { holdFifo, isFifoHeld } from './fifo.js';
import { bootId, isRunning, pidNamespace, startTimeOf } from './identity.js';
import { openFiles } from './open-files.js';
import { ProcessTree } from './process-tree.js';
import { reaper } from './reaper.js';
import { Session } from './session.js';

function howToMakePrivate(descriptor: number): string | undefined {
  const { mode, uid } = fstatSync(descriptor);
  if (uid !== (process.geteuid?.() ?? uid)) return 'run as the user who owns the file';
  return mode & 0o044 ? 'use chmod 600' : undefined;
}

export const posix: OperatingSystem = {
  unsupported: {},
  quitSignal: 'SIGQUIT',
  processGroup: (tracking) => new Session(tracking && new ProcessTree(tracking.killDetached)),
  reaper,
  mergeEnv: (inherited, overrides) => ({ ...inherited, ...overrides }),
  startTimeOf,
  isRunning,
  bootId,
  pidNamespace,
  holdFifo,
  isFifoHeld,
  openFiles,
  openPrivate: (path, flags) => openSync(path, flags, 0o600),
  howToMakePrivate,
  truncate: (descriptor, _path, length) => ftruncateSync(descriptor, length),
};
