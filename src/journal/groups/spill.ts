// Values that are set aside for later: the first 16 MiB in memory, and the rest in a temporary file without a name.
import { closeSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../core/errors.js';
import { system } from '../../os/system.js';
import { bytesOf, decode, encode, payloadOf, textOf } from '../../codec/codec.js';
import { JournalError } from '../format.js';

const MAX_IN_MEMORY = 16 * 1024 * 1024;
/** About what a value takes in memory beside its own bytes. */
const OVERHEAD = 200;
/** In the file, a value starts with the lengths of its text and of its bytes. */
const HEAD = 8;

/** A handle is positive for a value in memory, and negative for one in the file. */
export class Spill {
  readonly #values = new Map<number, { value: unknown; size: number }>();
  #inMemory = 0;
  #lastHandle = 0;
  #descriptor: number | undefined;
  #fileSize = 0;

  /** `size` is about the bytes of the value. */
  put(value: unknown, size: number): number {
    if (this.#inMemory > MAX_IN_MEMORY) return this.#write(value);
    this.#inMemory += size + OVERHEAD;
    this.#values.set(++this.#lastHandle, { value, size });
    return this.#lastHandle;
  }

  take(handle: number): unknown {
    const entry = this.#values.get(handle);
    if (!entry) return this.#read(-handle - 1);
    this.#values.delete(handle);
    this.#inMemory -= entry.size + OVERHEAD;
    return entry.value;
  }

  close(): void {
    if (this.#descriptor !== undefined) closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  #write(value: unknown): number {
    const payload = encode(value);
    const [head, text, bytes] = [Buffer.alloc(HEAD), Buffer.from(textOf(payload)), bytesOf(payload)];
    head.writeUInt32LE(text.length, 0);
    head.writeUInt32LE(bytes.length, 4);
    try {
      writeFileSync((this.#descriptor ??= this.#open()), Buffer.concat([head, text, bytes]));
    } catch (cause) {
      throw new JournalError(
        `Cannot set records aside in ${tmpdir()}: ${messageOf(cause)}. Make room there, or set $TMPDIR to another folder.`,
        { cause },
      );
    }
    const offset = this.#fileSize;
    this.#fileSize += HEAD + text.length + bytes.length;
    return -offset - 1;
  }

  #open(): number {
    const path = join(tmpdir(), `bosswork-${crypto.randomUUID()}`);
    const descriptor = system.openPrivate(path, 'a+');
    unlinkSync(path);
    return descriptor;
  }

  #read(offset: number): unknown {
    const bytesAt = (from: number, length: number): Buffer => {
      const bytes = Buffer.allocUnsafe(length);
      readSync(this.#descriptor as number, bytes, 0, length, from);
      return bytes;
    };
    const head = bytesAt(offset, HEAD);
    const textLength = head.readUInt32LE(0);
    const body = bytesAt(offset + HEAD, textLength + head.readUInt32LE(4));
    return decode(payloadOf(body.toString('utf8', 0, textLength), body.subarray(textLength)));
  }
}
