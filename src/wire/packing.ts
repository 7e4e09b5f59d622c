// Converts messages to frames and back. Leases and results are the hot path, and have a compact form of their own.
import { bytesOf, type Payload, payloadOf } from '../codec/codec.js';
import { fillShortFrame, type Frame, type FrameSink } from './frames.js';
import type { FromWorker, Lease, LeasedJob, Results, ToWorker } from './messages.js';

type Message = ToWorker | FromWorker;

export const GENERAL = 0;
const LEASE = 1;
const DONE = 2;
const FAILED = 3;
const RUNNING = 4;
const STARTED = 5;

/** A job's id, or its id, attempt, handler, the length of its bytes, whether it is a stream, its trace and extra. */
type JobHead = number | [number, number, string, number, boolean, LeasedJob['trace'] | null, LeasedJob['extra'] | null];

/** Whether a worker sends such frames, each with the sequence number of an attempt in `a`. */
export const isAboutAttempt = (kind: number): boolean => kind >= DONE && kind <= STARTED;

export const isResultKind = (kind: number | undefined): boolean => kind === DONE || kind === FAILED;

function frameOf(kind: number, a: number, b: number, c: number, prefix: string, payload: Payload): Frame {
  if (typeof payload === 'string') return { kind, a, b, c, text: prefix + payload, bytes: undefined };
  return { kind, a, b, c, text: prefix + payload.text, bytes: payload.bytes };
}

function packLease({ seq, deadline, exempt, jobs }: Lease): Frame {
  const heads: JobHead[] = [];
  const lines = [''];
  const blobs: Buffer[] = [];
  for (let i = 0; i < jobs.length; i++) {
    const { id, attempt, handler, data, stream = false, trace, extra } = jobs[i];
    const usual = attempt === 1 && handler === 'default' && typeof data === 'string' && !stream && !trace && !extra;
    heads.push(usual ? id : [id, attempt, handler, bytesOf(data).length, stream, trace, extra]);
    lines.push(typeof data === 'string' ? data : data.text);
    if (typeof data !== 'string') blobs.push(data.bytes);
  }
  lines[0] = JSON.stringify(heads);
  const bytes = blobs.length > 1 ? Buffer.concat(blobs) : blobs.at(0);
  return { kind: LEASE, a: seq, b: deadline, c: Number(exempt), text: lines.join('\n'), bytes };
}

function unpackLease({ a, b, c, text, bytes }: Frame): Lease {
  const lines = text.split('\n');
  let offset = 0;
  const jobs = (JSON.parse(lines[0]) as JobHead[]).map((head, i): LeasedJob => {
    if (typeof head === 'number')
      return { id: head, attempt: 1, handler: 'default', data: lines[i + 1], input: undefined };
    const [id, attempt, handler, length, stream, trace, extra] = head;
    const data = payloadOf(lines[i + 1], bytes?.subarray(offset, (offset += length)));
    if (trace ?? extra)
      return { id, attempt, handler, data, stream, trace: trace ?? undefined, extra: extra ?? undefined };
    return stream ? { id, attempt, handler, data, stream } : { id, attempt, handler, data };
  });
  return { type: 'lease', seq: a, deadline: b, exempt: c === 1, jobs };
}

export function pack(message: Message): Frame {
  if (message.type === 'lease') return packLease(message);
  if (message.type === 'done' || message.type === 'failed') {
    const { type, seq, startedAt, duration, payload } = message;
    return frameOf(type === 'done' ? DONE : FAILED, seq, startedAt, duration, '', payload);
  }
  const { payload = '', ...rest } = message as { payload?: Payload };
  return frameOf(GENERAL, 0, 0, 0, JSON.stringify(rest) + '\n', payload);
}

/** Puts a short result or a start in `shortFrame`, and returns its length. It is 0 for a message that needs `pack`. */
export function packShort(message: FromWorker): number {
  if (message.type === 'started') return fillShortFrame(STARTED, message.seq, 0, 0, '');
  if (message.type === 'running') return fillShortFrame(RUNNING, message.seq, message.at, message.elapsed, '');
  if (message.type !== 'done' || typeof message.payload !== 'string') return 0;
  return fillShortFrame(DONE, message.seq, message.startedAt, message.duration, message.payload);
}

function unpack(frame: Frame): Message {
  const { kind, a, b, c, text, bytes } = frame;
  if (kind === LEASE) return unpackLease(frame);
  if (kind === RUNNING) return { type: 'running', seq: a, at: b, elapsed: c };
  if (kind === FAILED) return { type: 'failed', seq: a, startedAt: b, duration: c, payload: payloadOf(text, bytes) };
  const cut = text.indexOf('\n');
  const message = JSON.parse(text.slice(0, cut)) as Message & { payload: Payload };
  message.payload = payloadOf(text.slice(cut + 1), bytes);
  return message;
}

/** Turns frames into messages. Within one read, results that follow one another become one message, and so do starts. */
export class Unpacker<Received extends Message = Message> implements FrameSink {
  readonly #onMessage: (message: Message) => void;
  #results: Results | undefined;
  /** The latest start that has not been passed on, or 0. It may overtake results, since those are of earlier jobs. */
  #started = 0;

  constructor(onMessage: (message: Received) => void) {
    this.#onMessage = onMessage as (message: Message) => void;
  }

  frame(kind: number, a: number, b: number, c: number, text: string, bytes: Buffer | undefined): void {
    if (kind === STARTED) return void (this.#started = a);
    const results = this.#results;
    if (kind !== DONE || !results || a !== results.seq + results.payloads.length) {
      return this.#begin({ kind, a, b, c, text, bytes });
    }
    results.startedAt.push(b);
    results.durations.push(c);
    results.payloads.push(bytes ? { text, bytes } : text);
  }

  flush(): void {
    const results = this.#results;
    const seq = this.#started;
    this.#results = undefined;
    this.#started = 0;
    if (seq > 0) this.#onMessage({ type: 'started', seq });
    if (results) this.#onMessage(results);
  }

  #begin(frame: Frame): void {
    const { kind, a, b, c, text, bytes } = frame;
    this.flush();
    if (kind !== DONE) return this.#onMessage(unpack(frame));
    this.#results = { type: 'results', seq: a, startedAt: [b], durations: [c], payloads: [payloadOf(text, bytes)] };
  }
}
