// Runs in a consumer: converts a BullMQ job to a job of the local pool, and its outcome to what BullMQ stores. Jobs
// from a bosswork producer use envelopes in both directions. Jobs from any other producer use plain JSON.
import { isUtf8 } from 'node:buffer';
import { hostname } from 'node:os';
import type { Job } from 'bullmq';
import { earlierErrorsOfJson, fieldsOfError } from '../../codec/earlier-errors.js';
import * as is from '../../core/checks.js';
import { messageOf } from '../../core/errors.js';
import type { EarlierError, Outcome } from '../../core/result.js';
import type { JobSettings } from '../../pool/queue/job.js';
import type { CommandOutcome, CommandOutput } from '../../commands/result.js';
import type { InputShape } from '../../commands/run/shell-command.js';
import { decode, encode, encodeError, type Payload, RICH } from '../../codec/codec.js';
import { simplify } from '../../codec/plain-json.js';
import {
  FORMAT,
  isEnvelope,
  type JobEnvelope,
  MAX_RETURN_VALUE_SIZE,
  type OutcomeEnvelope,
  packed,
  type ProgressEnvelope,
  type ReturnValue,
  unpacked,
} from '../envelope.js';

const host = hostname();

export interface JobSpec {
  /** The number that the handler sees, if the job has one. */
  id: number | undefined;
  attempts: number;
  earlierErrors?: EarlierError[];
  data: Payload;
  settings: JobSettings;
  shape?: InputShape;
}

export const isWithdrawn = ({ data }: Job): boolean => isEnvelope(data) && data.withdrawn === true;

const FIELDS = {
  id: is.wholeFrom(0),
  timeout: is.duration,
  retries: is.limit,
  retryDelay: is.duration,
  priority: is.check('a number', Number.isFinite),
  attempts: is.wholeFrom(0),
} satisfies Partial<Record<keyof JobEnvelope, is.Check>>;

const PACKED = is.check(
  '{ text, bytes? }, both strings',
  (value) => is.isRecord(value) && typeof value.text === 'string' && typeof (value.bytes ?? '') === 'string',
);

/**
 * Anyone may write to a queue, and jobs are batched in a lease, so a malformed one could corrupt the data of the
 * others.
 */
function checkedData(envelope: JobEnvelope): Payload {
  for (const [name, rule] of Object.entries(FIELDS)) {
    const value = envelope[name as keyof typeof FIELDS];
    if (value !== undefined) is.checkValue(`its \`${name}\``, value, rule);
  }
  is.checkValue('its `data`', envelope.data, PACKED);
  const { text, bytes } = envelope.data;
  try {
    if (text !== '') JSON.parse(text.startsWith(RICH) ? text.slice(1) : text);
  } catch (cause) {
    throw new Error(`the text of its \`data\` is not JSON: ${messageOf(cause)}`, { cause });
  }
  // In JSON, a line break can only be white space.
  return unpacked({ text: text.replaceAll('\n', ' '), bytes });
}

/** Throws if this consumer cannot run the job. */
export function decodeJob({ id, name, data }: Job, defaults: JobSettings, runsCommands: boolean): JobSpec {
  if (!isEnvelope(data)) {
    const number = /^\d{1,15}$/.test(id ?? '') ? Number(id) : undefined;
    return {
      id: number,
      attempts: 0,
      data: encode(runsCommands ? { data: data as unknown } : data),
      settings: defaults,
    };
  }
  if (data.$bosswork > FORMAT)
    throw new Error(`it has format ${data.$bosswork}, which needs a newer bosswork on ${host}`);
  if (runsCommands && name !== 'default')
    throw new Error(
      `it names the handler "${name}", but ${host} runs a command. Leave out the handler, or start that node with --worker`,
    );
  const {
    timeout = defaults.timeout,
    retries = defaults.retries,
    retryDelay,
    priority = 0,
    attempts = 0,
    shape,
    trace,
  } = data;
  const settings = {
    ...defaults,
    handler: name === 'default' ? defaults.handler : name,
    timeout,
    retries,
    retryDelay,
    priority,
    trace: is.isRecord(trace) && Object.values(trace).every((value) => typeof value === 'string') ? trace : undefined,
  };
  const payload = checkedData(data);
  return {
    id: data.id,
    attempts,
    earlierErrors: earlierErrorsOfJson(data.earlierErrors),
    data: runsCommands ? encode({ data: decode(payload), shape }) : payload,
    settings,
    shape,
  };
}

/** Returns the argument for `updateProgress`, or `undefined` if the producer does not listen to progress. */
export function progressOf({ data }: Job, value: Payload, pid: number, slot: number): unknown {
  if (!isEnvelope(data)) return simplify(decode(value));
  return data.progress && ({ value: packed(value), pid, slot } satisfies ProgressEnvelope);
}

function asText({ stdout, stderr, exitCode }: CommandOutput): object {
  const [out, err] = [stdout, stderr].map((bytes) =>
    Buffer.isBuffer(bytes) && isUtf8(bytes) ? bytes.toString() : bytes,
  );
  return { stdout: out, stderr: err, exitCode };
}

function plainResult({ error }: Outcome, value: Payload, runsCommands: boolean): unknown {
  if (!error) return simplify(runsCommands ? asText(decode(value) as CommandOutput) : decode(value));
  // Throw a new error, since BullMQ takes some error names to mean that the job was moved to another state.
  const name = error.name === 'UnrecoverableError' ? error.name : 'Error';
  throw Object.assign(new Error(error.message), { name, stack: error.stack });
}

/** A queue holds a failed command's output in its error. */
export function envelopeFor(
  outcome: CommandOutcome,
  attempts: number,
  value: Payload,
): Exclude<OutcomeEnvelope, { status: 'skipped' }> {
  const { error, output, pid, slot, startedAt, duration } = outcome;
  const payload = packed(error ? encodeError(Object.assign(error, output && { output })) : value);
  const earlierErrors = outcome.earlierErrors?.map(fieldsOfError);
  return { status: error ? 'failed' : 'done', attempts, payload, pid, slot, startedAt, duration, host, earlierErrors };
}

/** Returns or throws what the BullMQ processor function should. */
export async function resultOf(
  job: Job,
  outcome: Outcome,
  attempts: number,
  value: Payload,
  runsCommands: boolean,
): Promise<unknown> {
  if (!isEnvelope(job.data)) return plainResult(outcome, value, runsCommands);
  const envelope = envelopeFor(outcome, attempts, value);
  const { payload, earlierErrors } = envelope;
  const errorsSize = earlierErrors ? JSON.stringify(earlierErrors).length : 0;
  if (payload.text.length + (payload.bytes?.length ?? 0) + errorsSize <= MAX_RETURN_VALUE_SIZE) return envelope;
  await job.log(JSON.stringify(envelope));
  return { status: 'logged' } satisfies ReturnValue;
}
