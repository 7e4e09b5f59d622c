// Runs in the boss: the content of what one job `reads`, before and after each attempt.
import type { Content, Contents, Lookup } from '../../files/contents.js';
import { FileError, fileErrorOf } from '../../files/file-error.js';
import { isUnwritten, stampOf } from '../../files/listing.js';
import { statOf } from '../../files/paths.js';
import { now } from '../../util/clock.js';

export interface Input {
  /** As the user has spelled it. */
  readonly name: string;
  readonly path: string;
  /** As it was before the job entered the backlog. Without a journal, it is taken only of a file that the job edits. */
  content?: Content;
  /** As it was when the attempt began. It has no hash if it has changed since `content` was taken. */
  atStart?: { stamp: string; hash?: string };
}

const missing = (name: string): FileError =>
  new FileError('ERR_INPUT_MISSING', `The input ${name} is missing, so the job did not run.`);

export function checkExists({ name, path }: Input): void {
  try {
    if (!statOf(path)) throw missing(name);
  } catch (error) {
    throw fileErrorOf(`read ${name}`, error);
  }
}

/** Sets the input's `content`. Returns a promise only if it has to wait. */
export function takeContent(input: Input, contents: Contents, lookup: Lookup): Promise<void> | undefined {
  const fail = (error: unknown): never => {
    throw fileErrorOf(`read ${input.name}`, error);
  };
  try {
    const content = contents.of(input.path, lookup);
    if (!content) throw missing(input.name);
    if (content instanceof Promise) return content.then((own) => void (input.content = own), fail);
    input.content = content;
    return undefined;
  } catch (error) {
    return fail(error);
  }
}

/** The job may have waited for hours. A folder is not listed again, so a change in it makes the job run once more. */
export function noteStart(input: Input): void {
  const { content } = input;
  try {
    const stats = content && statOf(input.path);
    const stamp = stats?.isFile() ? stampOf(stats) : content?.stamp;
    input.atStart = stamp === undefined || stamp === content?.stamp ? content : { stamp };
  } catch {
    input.atStart = undefined;
  }
}

/** The content that the attempt has read. Undefined if that is not known, since the input was written meanwhile. */
export async function contentRead(
  { path, content: known, atStart }: Input,
  contents: Contents,
  outputs: string[],
  checkStop: () => void,
): Promise<Content | undefined> {
  try {
    const atEnd = atStart && (await contents.of(path, { known, checkStop, input: { since: now(), outputs } }));
    if (!atStart || !atEnd || !isUnwritten(atStart.stamp, atEnd.stamp)) return undefined;
    return (atStart.hash ?? atEnd.hash) === atEnd.hash ? atEnd : undefined;
  } catch {
    return undefined;
  }
}
