// Encodes values and errors to payloads, and decodes them.
import type { SuperJSONResult } from 'superjson';
import { messageOf, SerializationError } from '../core/errors.js';
import { Deserializer } from './deserializer.js';
import { toError } from './error-classes.js';
import { encodePlain } from './plain.js';
import { readScalars, writeScalars } from './scalars.js';
import { Serializer, TOO_LARGE, Unserializable } from './serializer.js';
import { MAX_BYTES, type Tree } from './tree.js';

/**
 * An encoded value, which shares nothing with the original. Its text is one line: empty for `undefined`, plain JSON,
 * or `!` and a rich value's tree. Binary data is sent raw beside the text.
 */
export type Payload = string | { text: string; bytes: Buffer };

export const RICH = '!';
const NO_BYTES = Buffer.alloc(0);

export const textOf = (payload: Payload): string => (typeof payload === 'string' ? payload : payload.text);
export const bytesOf = (payload: Payload): Buffer => (typeof payload === 'string' ? NO_BYTES : payload.bytes);
export const sizeOf = (payload: Payload): number =>
  typeof payload === 'string' ? payload.length : payload.text.length + payload.bytes.length;
export const payloadOf = (text: string, bytes: Buffer | undefined): Payload => (bytes?.length ? { text, bytes } : text);

/** A payload whose decoded buffers can be changed without touching the original. */
export function copyOf(payload: Payload): Payload {
  if (typeof payload === 'string') return payload;
  const copy = { text: payload.text, bytes: Buffer.from(payload.bytes) };
  const sharedPath = sharedPaths?.get(payload);
  if (sharedPath !== undefined) sharedPaths?.set(copy, sharedPath);
  return copy;
}

const isSmallText = (payload: Payload): payload is string =>
  typeof payload === 'string' && payload !== '' && payload.length < 200 && payload[0] !== RICH;

/** For each payload that holds a copy of a SharedArrayBuffer, its path in the value. Unset until there is one. */
export let sharedPaths: WeakMap<object, string> | undefined;

function encodeRich(value: unknown, root: string, borrow: boolean): Payload {
  const serializer = new Serializer(root);
  const tree = JSON.stringify(serializer.serialize(value));
  const { scalars, blobs, byteLength, sharedPath } = serializer;
  const text = `${RICH}[${scalars.length > 0 ? `${tree},${writeScalars(scalars)}` : tree}]`;
  if (byteLength === 0) return text;
  const borrowed = borrow && blobs.length === 1;
  const payload = {
    text,
    bytes: borrowed ? Buffer.from(blobs[0].buffer, blobs[0].byteOffset, byteLength) : Buffer.concat(blobs),
  };
  if (sharedPath !== undefined) (sharedPaths ??= new WeakMap()).set(payload, sharedPath);
  return payload;
}

/**
 * Throws SerializationError if the value cannot be serialized. The message names `subject` ("the result") and the job's
 * id, if any, and starts paths with `root`. With `borrow`, the payload may share the value's bytes, and must be used at
 * once.
 */
export function encode(value: unknown, subject = 'the value', root = 'value', jobId?: number, borrow = false): Payload {
  if (value === undefined) return '';
  try {
    const payload = encodePlain(value) ?? encodeRich(value, root, borrow);
    // A UTF-16 unit takes at most three bytes, so small payloads need no counting.
    if (sizeOf(payload) * 3 > MAX_BYTES && Buffer.byteLength(textOf(payload)) + bytesOf(payload).length > MAX_BYTES) {
      throw new Unserializable(TOO_LARGE);
    }
    return payload;
  } catch (error) {
    const reason = error instanceof RangeError ? TOO_LARGE : messageOf(error);
    const { cause } = error as Error;
    const what = jobId === undefined ? subject : `${subject} of job ${jobId}`;
    throw new SerializationError(`Cannot send ${what}: ${reason}.`, cause === undefined ? {} : { cause });
  }
}

/** Buffers in the value are views of the payload's bytes: decode a `copyOf` it if the payload is used again. */
export function decode(payload: Payload): unknown {
  const text = textOf(payload);
  if (text === '') return undefined;
  try {
    if (!text.startsWith(RICH)) return JSON.parse(text);
    const [tree, scalars] = JSON.parse(text.slice(1)) as [Tree, SuperJSONResult?];
    return new Deserializer(scalars ? readScalars(scalars) : [], bytesOf(payload)).deserialize(tree);
  } catch (cause) {
    throw new SerializationError(`Cannot deserialize a value that was received: ${messageOf(cause)}.`, { cause });
  }
}

/**
 * The values of several payloads, if all are plain JSON. For small values, starting the parser costs more than parsing,
 * so this starts it once.
 */
export function decodeTogether(payloads: Payload[], fewest = 2): unknown[] | undefined {
  if (payloads.length < fewest) return undefined;
  try {
    const values = payloads.every(isSmallText) ? (JSON.parse(`[${payloads.join()}]`) as unknown[]) : undefined;
    return values?.length === payloads.length ? values : undefined;
  } catch {
    return undefined;
  }
}

/** Encodes whatever was thrown. Never throws. */
export function encodeError(thrown: unknown): Payload {
  const error = toError(thrown);
  try {
    return encode(error);
  } catch {
    const brief = new Error();
    for (const key of ['name', 'message', 'stack'] as const) {
      try {
        brief[key] = String(error[key]).slice(0, 65_536);
      } catch {
        // A getter that throws leaves the default.
      }
    }
    return encodeRich(brief, 'error', false);
  }
}

/** Never throws: if the error cannot be deserialized, returns that failure instead. */
export function decodeError(payload: Payload): Error {
  try {
    return toError(decode(payload));
  } catch (error) {
    return toError(error);
  }
}
