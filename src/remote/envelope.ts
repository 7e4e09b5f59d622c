// A job and its outcome as Redis holds them, in format 1. docs/formats.md describes it. Queued jobs outlive a version
// of bosswork, so a field may be added here but never changed.
import type { ErrorFields } from '../codec/earlier-errors.js';
import { isRecord } from '../core/checks.js';
import type { AttemptInfo } from '../core/result.js';
import type { InputShape } from '../commands/run/shell-command.js';
import { bytesOf, type Payload, payloadOf, textOf } from '../codec/codec.js';
import type { TraceCarrier } from '../wire/trace-context.js';

export const FORMAT = 1;

/** An encoded value: its text, and its bytes in base64. */
export interface Packed {
  text: string;
  bytes?: string;
}

/** The `data` of a BullMQ job, whose name is the handler. */
export interface JobEnvelope {
  $bosswork: number;
  id: number;
  data: Packed;
  timeout?: number;
  retries?: number;
  retryDelay?: number;
  priority?: number;
  /** Attempts made before a consumer requeued the job. */
  attempts?: number;
  /** The errors of those attempts. */
  earlierErrors?: ErrorFields[];
  /** Whether anyone listens to its progress. */
  progress?: true;
  shape?: InputShape;
  trace?: TraceCarrier;
  /** Replaces all other fields when the producer cancels the job before it starts. */
  withdrawn?: true;
}

export type OutcomeEnvelope =
  | { status: 'skipped' }
  /** `payload` is the value or the error. */
  | ({
      status: 'done' | 'failed';
      attempts: number;
      payload: Packed;
      aborted?: true;
      earlierErrors?: ErrorFields[];
    } & Partial<AttemptInfo>);

/** A job's return value. BullMQ copies that into its event stream, so a large outcome goes into the job's log instead. */
export type ReturnValue = OutcomeEnvelope | { status: 'logged' };
export const MAX_RETURN_VALUE_SIZE = 8192;

export interface ProgressEnvelope {
  value: Packed;
  pid: number;
  slot: number;
}

/** Published by a producer to all consumers, since BullMQ can cancel a running job only in the process that runs it. */
export interface CancelMessage {
  aborted: string[];
  /** These jobs may finish their current attempt, but are not retried. */
  withdrawn: string[];
}

/** Its name follows the queue's prefix and name, as that of a key does. */
export const CANCEL_CHANNEL = 'bosswork-notices';

export const isEnvelope = (data: unknown): data is JobEnvelope => isRecord(data) && typeof data.$bosswork === 'number';

export const packed = (payload: Payload): Packed =>
  typeof payload === 'string'
    ? { text: payload }
    : { text: textOf(payload), bytes: bytesOf(payload).toString('base64') };

export const unpacked = ({ text, bytes }: Packed): Payload =>
  payloadOf(text, bytes ? Buffer.from(bytes, 'base64') : undefined);

/** BullMQ takes 1 to 2,097,151, lower first. Every job gets one, since a job with none would precede them all. */
export const HIGHEST_PRIORITY = 1_000_000;
export const queuePriority = (priority: number): number => 2 ** 20 - priority;
