// Decodes a file that is UTF-8 or, by a guess, Windows-1252. No text that rests on the guess is given out unchecked.
import { Utf8Decoder } from './utf8.js';
import { WesternCheck } from './western.js';

/** How many bytes are read ahead to check the guess, and how many milliseconds an idle pipe is waited for. */
const SAMPLE = 64 * 1024;
const IDLE = 250;

async function isIdle(next: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const idle = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, IDLE, true)));
  const arrived = (): boolean => false;
  return Promise.race([next.then(arrived, arrived), idle]).finally(() => clearTimeout(timer));
}

/** Calls `onGuess` before the first text that is Windows-1252. */
export async function* decodedByGuess(
  pieces: AsyncIterator<Buffer>,
  first: Buffer,
  name: string,
  onGuess: () => void,
): AsyncGenerator<string> {
  const decoder = new Utf8Decoder('unknown');
  let check: WesternCheck | undefined;
  /** The latest bytes before the guess, in which its first word may start. */
  let lead = '';
  let [raw, text] = ['', ''];
  const release = (atEnd: boolean): string => {
    const isFirst = !check;
    (check ??= new WesternCheck(name)).add(isFirst ? lead + raw : raw, atEnd, decoder.isImpossible);
    if (isFirst) onGuess();
    const checked = text;
    raw = text = '';
    return checked;
  };

  for (let piece: Buffer | undefined = first; piece;) {
    const decoded = decoder.write(piece);
    if (decoder.isWestern) {
      raw += piece.toString('latin1');
      text += decoded;
      if (check || raw.length >= SAMPLE) yield release(false);
    } else {
      lead = (lead + piece.subarray(-256).toString('latin1')).slice(-256);
      yield decoded;
    }
    const next = pieces.next();
    if (raw !== '' && (await isIdle(next))) yield release(false);
    try {
      piece = (await next).value as Buffer | undefined;
    } catch (error) {
      if (raw !== '') yield release(false);
      throw error;
    }
  }
  text += decoder.end();
  yield decoder.isWestern ? release(true) : text;
}
