// Why a job fails because of a file that it reads or writes.
import { codeOf, messageOf } from '../core/errors.js';

export type FileErrorCode = 'ERR_INPUT_MISSING' | 'ERR_INPUT_CHANGED' | 'ERR_OUTPUT_MISSING' | 'ERR_OUTPUT_CONFLICT';

export class FileError extends Error {
  override readonly name = 'FileError';
  /** One of `FileErrorCode`, or the system's, such as `EACCES`. */
  readonly code: string | undefined;

  constructor(code: FileErrorCode | { cause: unknown }, message: string) {
    super(message, typeof code === 'string' ? undefined : code);
    this.code = typeof code === 'string' ? code : (codeOf(code.cause) as string | undefined);
    // The fault is in the files, so frames of the boss would only mislead.
    this.stack = `${this.name}: ${message}`;
  }
}

/** Names the file in an error of the system. `doing` is the end of "Cannot …". */
export const fileErrorOf = (doing: string, cause: unknown): FileError =>
  cause instanceof FileError ? cause : new FileError({ cause }, `Cannot ${doing}: ${messageOf(cause)}`);
