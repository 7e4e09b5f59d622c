// The operating system that this process runs on.
import { UsageError } from '../core/errors.js';
import { posix } from './posix/system.js';
import type { Feature, OperatingSystem } from './types.js';
import { windows } from './windows/system.js';

export const system: OperatingSystem = process.platform === 'win32' ? windows : posix;

/** Throws if this system lacks the feature. `subject` is the flag, command or function that needs it. */
export function checkSupported(feature: Feature, subject: string): void {
  const problem = system.unsupported[feature];
  if (problem) throw new UsageError(`${subject} ${problem}`);
}
