// Decides when a parser that reads from a pipe has to go on with the text that it has.
import type { Parser } from './records.js';

/** How long a parser that is in doubt may wait for more text, in milliseconds. */
const MAX_WAIT = 500;

/** Yields the pieces of text, and `undefined` whenever the parser is to be paused. */
export async function* withPauses(texts: AsyncIterable<string>, parser: Parser): AsyncGenerator<string | undefined> {
  const pieces = texts[Symbol.asyncIterator]();
  let timer: NodeJS.Timeout | undefined;
  let deadline: Promise<undefined> | undefined;
  let next: Promise<IteratorResult<string>> | undefined;
  try {
    for (;;) {
      next ??= pieces.next();
      const piece = await (deadline ? Promise.race([deadline, next]) : next);
      if (piece?.done) return;
      if (piece) {
        next = undefined;
        yield piece.value;
      }
      if (piece && parser.isInDoubt?.()) {
        deadline ??= new Promise((resolve) => (timer = setTimeout(() => resolve(undefined), MAX_WAIT)));
        continue;
      }
      clearTimeout(timer);
      deadline = undefined;
      yield undefined;
    }
  } finally {
    clearTimeout(timer);
    const closed = pieces.return?.();
    // A read that is pending on an idle pipe would keep the caller waiting.
    if (next) closed?.catch(() => undefined);
    else await closed;
  }
}
