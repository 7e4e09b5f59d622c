// A command's result as queues and journals give it. Nothing marks it there, and a failure has it in its error.
import { errorOfJson } from '../codec/plain-json.js';
import { isRecord } from '../core/checks.js';
import type { JobResult } from '../core/result.js';
import { type CommandOutput, NO_OUTPUT } from './result.js';

function isOutput(value: unknown): value is CommandOutput {
  if (!isRecord(value) || !Buffer.isBuffer(value.stdout) || !Buffer.isBuffer(value.stderr)) return false;
  return /^stdout,stderr,exitCode(,truncated)?$/.test(Object.keys(value).join());
}

/** Undefined if the job was no command, or its output was not kept. */
export function storedOutputOf({ value, error }: JobResult): CommandOutput | undefined {
  const output: unknown = error ? (error as { output?: unknown }).output : value;
  return isOutput(output) ? output : undefined;
}

/** The record, with an error that does not repeat the command's output. */
export function withPlainError(record: JobResult): JobResult {
  const { error } = record;
  if (!error || !('output' in error)) return record;
  const keys = ['name', 'message', 'code', ...Object.getOwnPropertyNames(error)] as (keyof typeof error)[];
  const kept = keys.filter((key) => key in error && key !== 'output');
  return { ...record, error: errorOfJson(Object.fromEntries(kept.map((key) => [key, error[key]]))) };
}

/** For a failure whose output was not kept. Its message still tells how it exited. */
export function outputFromMessage(message = ''): CommandOutput {
  return { ...NO_OUTPUT, exitCode: Number(/^The command exited with status (\d+)/.exec(message)?.[1]) || null };
}
