// Explains why a journal or its report cannot be written.
import { codeOf, messageOf } from '../core/errors.js';
import { whyDenied } from '../core/permissions.js';

/** The end of a sentence and what to do, without the last full stop. */
export function whyUnwritable(cause: unknown): string {
  const code = String(codeOf(cause));
  if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(code)) return `the disk is full (${code}). Make room and run again`;
  if (['ENOENT', 'ENOTDIR'].includes(code)) return 'its folder does not exist. Create it, or name another file';
  if (code === 'ERR_ACCESS_DENIED')
    return whyDenied(cause) ?? "Node's permission model forbids syncing a file to the disk. Run without that model";
  const why = code === 'EACCES' ? 'you may not write to it or to its folder' : messageOf(cause);
  return `${why}. Name another file`;
}
