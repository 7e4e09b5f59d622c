// One output stream of a command. It may be larger than memory, so it is always read in chunks.
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { StringDecoder } from 'node:string_decoder';
import { codeOf, messageOf, UsageError } from '../core/errors.js';
import { type Captured, checkSize, pathOf, type SpoolFile, type SpoolFolder } from '../commands/run/spool-folder.js';

const PIECE = 256 * 1024;

export class CapturedOutput {
  readonly #captured: Captured;
  readonly #folder: SpoolFolder | undefined;
  #encoding: 'utf8' | 'base64' | undefined;

  constructor(captured: Captured, folder: SpoolFolder | undefined) {
    this.#captured = captured;
    this.#folder = folder;
  }

  /** `utf8` if the output is valid UTF-8, otherwise `base64`. */
  get encoding(): 'utf8' | 'base64' {
    return (this.#encoding ??= this.#isText() ? 'utf8' : 'base64');
  }

  *bytes(): Generator<Buffer> {
    if (Buffer.isBuffer(this.#captured)) return void (this.#captured.length > 0 && (yield this.#captured));
    const descriptor = this.#open(this.#captured);
    try {
      for (;;) {
        const piece = Buffer.allocUnsafe(PIECE);
        const length = readSync(descriptor, piece);
        if (length === 0) return;
        yield piece.subarray(0, length);
      }
    } finally {
      closeSync(descriptor);
    }
  }

  *text(): Generator<string> {
    const decoder = new StringDecoder(this.encoding);
    for (const piece of this.bytes()) yield decoder.write(piece);
    yield decoder.end();
  }

  #open(file: SpoolFile): number {
    const path = pathOf(file, this.#folder);
    let descriptor: number | undefined;
    try {
      descriptor = openSync(path, 'r');
      checkSize(file, path, fstatSync(descriptor).size);
      return descriptor;
    } catch (cause) {
      if (descriptor !== undefined) closeSync(descriptor);
      const change = descriptor !== undefined ? 'changed' : codeOf(cause) === 'ENOENT' && 'removed';
      const advice = change ? ` It was ${change} during the run. Run the job again.` : '';
      throw new UsageError(`Cannot read a command's saved output: ${messageOf(cause)}.${advice}`, { cause });
    }
  }

  #isText(): boolean {
    if (Buffer.isBuffer(this.#captured)) return isUtf8(this.#captured);
    const decoder = new TextDecoder('utf-8', { fatal: true });
    try {
      for (const piece of this.bytes()) decoder.decode(piece, { stream: true });
      return decoder.decode() === '';
    } catch {
      return false;
    }
  }
}
