// Length-prefixed framing for the pipes between boss and worker.
import type { OnReadOpts } from 'node:net';
import { keepFreedMemory } from './heap.js';

/** One unit on a pipe: a fixed header, UTF-8 text, then raw bytes. What the numbers mean depends on the kind. */
export interface Frame {
  kind: number;
  a: number;
  b: number;
  c: number;
  text: string;
  bytes: Buffer | undefined;
}

/** Takes the frames that a `FrameReader` finds. */
export interface FrameSink {
  /** Takes the fields one by one, since an object per frame would slow tiny jobs. */
  frame(kind: number, a: number, b: number, c: number, text: string, bytes: Buffer | undefined): void;
  /** The current read holds no further whole frame. */
  flush(): void;
}

/** For a pipe that other code can write to. The reader skips whatever is no frame. */
export interface FrameCheck {
  /** Whether a frame can begin at `start`. Its header is there, and what follows that up to `limit`. */
  isFrame(view: DataView, start: number, limit: number): boolean;
  /** Called after the frames before the junk have been flushed, and maybe several times for one piece of junk. */
  onJunk(): void;
}

// u32 length of the text, u32 length of the bytes, u8 kind, three doubles.
export const HEADER = 33;
/** Bytes up to this size are copied behind the text, which is cheaper than a second write. */
const INLINE_BYTES = 16_384;
const SHORT_TEXT = 32;
/** Room for a full lease at three bytes per character. */
const SCRATCH = 256 * 1024;
/** What one read takes at most. */
const CHUNK = 128 * 1024;

const viewOf = (buffer: Buffer): DataView => new DataView(buffer.buffer, buffer.byteOffset, buffer.length);

function fill(target: Buffer, view: DataView, { kind, a, b, c, text, bytes }: Frame): number {
  const textLength = target.write(text, HEADER);
  view.setUint32(0, textLength, true);
  view.setUint32(4, bytes === undefined ? 0 : bytes.length, true);
  view.setUint8(8, kind);
  view.setFloat64(9, a, true);
  view.setFloat64(17, b, true);
  view.setFloat64(25, c, true);
  return HEADER + textLength;
}

/** The buffers to write, in order. */
export function frameBuffers(frame: Frame): Buffer[] {
  const { text, bytes } = frame;
  const inline = bytes !== undefined && bytes.length <= INLINE_BYTES;
  const head = Buffer.allocUnsafe(HEADER + Buffer.byteLength(text) + (inline ? bytes.length : 0));
  const filled = fill(head, viewOf(head), frame);
  if (inline) head.set(bytes, filled);
  return bytes && !inline ? [head, bytes] : [head];
}

let scratch = Buffer.allocUnsafeSlow(SCRATCH);
let scratchView = viewOf(scratch);

/** Frames of text need no memory of their own, as long as `write` is done with each buffer when it returns. */
export function writeFrame(frame: Frame, write: (buffer: Buffer, length: number) => 'done' | 'kept'): void {
  if (frame.bytes !== undefined || HEADER + frame.text.length * 3 > SCRATCH) {
    for (const buffer of frameBuffers(frame)) write(buffer, buffer.length);
  } else if (write(scratch, fill(scratch, scratchView, frame)) === 'kept') {
    scratch = Buffer.allocUnsafeSlow(SCRATCH);
    scratchView = viewOf(scratch);
  }
}

/** Where `fillShortFrame` puts its frame. */
export const shortFrame = Buffer.alloc(HEADER + SHORT_TEXT);
const shortView = viewOf(shortFrame);

/**
 * Returns the length of the frame, or 0 if the text is long or not ASCII. It calls nothing else, since a worker of tiny
 * jobs spends as much on compiling a chain of calls as on running it.
 */
export function fillShortFrame(kind: number, a: number, b: number, c: number, text: string): number {
  if (text.length > SHORT_TEXT) return 0;
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 127) return 0;
    shortFrame[HEADER + i] = code;
  }
  shortView.setUint32(0, text.length, true);
  shortView.setUint8(8, kind);
  shortView.setFloat64(9, a, true);
  shortView.setFloat64(17, b, true);
  shortView.setFloat64(25, c, true);
  return HEADER + text.length;
}

/** Passes each complete frame between `start` and `limit` to the sink. Returns the offset after the last. */
function parse(
  buffer: Buffer,
  view: DataView,
  start: number,
  limit: number,
  sink: FrameSink,
  check?: FrameCheck,
): number {
  while (start + HEADER <= limit) {
    if (check && !check.isFrame(view, start, limit)) {
      sink.flush();
      check.onJunk();
      do start++;
      while (start + HEADER <= limit && !check.isFrame(view, start, limit));
      continue;
    }
    const textEnd = start + HEADER + view.getUint32(start, true);
    const end = textEnd + view.getUint32(start + 4, true);
    if (end > limit) break;
    const bytes = textEnd < end ? buffer.subarray(textEnd, end) : undefined;
    sink.frame(
      view.getUint8(start + 8),
      view.getFloat64(start + 9, true),
      view.getFloat64(start + 17, true),
      view.getFloat64(start + 25, true),
      buffer.toString(undefined, start + HEADER, textEnd),
      bytes && buffer === chunkBuffer ? Buffer.from(bytes) : bytes,
    );
    start = end;
  }
  return start;
}

/** All readers of a process share it, since each is done with a chunk before the next read. */
let chunkBuffer: Buffer | undefined;

/** Splits a stream into frames. The caller reads into `space()`, then calls `filled` with the byte count. */
export class FrameReader {
  readonly #sink: FrameSink;
  readonly #check: FrameCheck | undefined;
  readonly #chunk = (chunkBuffer ??= Buffer.allocUnsafeSlow(CHUNK));
  readonly #view = viewOf(this.#chunk);
  readonly #header = Buffer.alloc(HEADER);
  /** Where a frame that spans reads collects: the header buffer, then a buffer of the frame's whole size. */
  #partial = this.#header;
  #collected = 0;

  constructor(sink: FrameSink, check?: FrameCheck) {
    this.#sink = sink;
    this.#check = check;
  }

  /** The kind of the frame that has begun to arrive, if there is one. */
  get arriving(): number | undefined {
    return this.#collected >= HEADER ? this.#partial[8] : undefined;
  }

  /** The rest of a large frame is read straight into its place. */
  get #direct(): boolean {
    return this.#partial.length - this.#collected > INLINE_BYTES;
  }

  space(): Buffer {
    return this.#direct ? this.#partial.subarray(this.#collected) : this.#chunk;
  }

  filled(length: number): void {
    if (!this.#direct) this.#cut(this.#chunk, this.#view, length);
    else if (!this.#collect(length)) this.#skipJunk();
    this.#sink.flush();
  }

  #cut(buffer: Buffer, view: DataView, length: number): void {
    for (let offset = 0; offset < length;) {
      if (this.#collected === 0) offset = parse(buffer, view, offset, length, this.#sink, this.#check);
      if (offset === length) return;
      const copied = buffer.copy(this.#partial, this.#collected, offset, length);
      offset += copied;
      if (!this.#collect(copied)) return this.#skipJunk(buffer.subarray(offset, length));
    }
  }

  /** What has been collected does not begin with a frame, but may hold some. */
  #skipJunk(...rest: Buffer[]): void {
    const bytes = Buffer.concat([this.#partial.subarray(0, this.#collected), ...rest]);
    this.#partial = this.#header;
    this.#collected = 0;
    this.#cut(bytes, viewOf(bytes), bytes.length);
  }

  /** Returns false if it has turned out to be junk. */
  #collect(length: number): boolean {
    this.#collected += length;
    if (this.#collected >= HEADER && this.#check?.isFrame(viewOf(this.#partial), 0, this.#collected) === false)
      return false;
    if (this.#partial === this.#header && this.#collected === HEADER) {
      this.#partial = Buffer.allocUnsafe(HEADER + this.#header.readUInt32LE(0) + this.#header.readUInt32LE(4));
      this.#partial.set(this.#header);
      if (this.#partial.length > CHUNK) keepFreedMemory();
    }
    const frame = this.#partial;
    if (this.#collected < frame.length) return true;
    this.#partial = this.#header;
    this.#collected = 0;
    parse(frame, viewOf(frame), 0, frame.length, this.#sink);
    return true;
  }
}

/** The `onread` option of a socket that feeds a reader. */
export function onReadOptions(reader: FrameReader, onRead?: () => void): OnReadOpts {
  return {
    buffer: () => reader.space(),
    callback: (length) => {
      onRead?.();
      reader.filled(length);
      return true;
    },
  };
}
