// Explains a file access that Node's permission model has refused. Node's own message names no path, and in Node 20 no
// flag.
import { codeOf } from './errors.js';

const FLAGS: Record<string, string | undefined> = {
  FileSystemRead: '--allow-fs-read',
  FileSystemWrite: '--allow-fs-write',
};

/** The cause and the way out, without the last full stop. Undefined for any other error. */
export function whyDenied(error: unknown): string | undefined {
  if (codeOf(error) !== 'ERR_ACCESS_DENIED') return undefined;
  const { permission = '', resource } = error as { permission?: string; resource?: string };
  const flag = FLAGS[permission];
  return flag && resource ? `Node's permission model forbids access to ${resource}. Allow it with ${flag}` : undefined;
}
