// Runs in the producer: serializes a pool's job into an envelope, and deserializes its outcome.
import { earlierErrorsOfJson } from '../../codec/earlier-errors.js';
import type { AttemptInfo, Outcome } from '../../core/result.js';
import type { JobSettings, PoolJob } from '../../pool/queue/job.js';
import type { InputShape } from '../../commands/run/shell-command.js';
import { decode, decodeError, type Payload } from '../../codec/codec.js';
import {
  FORMAT,
  HIGHEST_PRIORITY,
  type JobEnvelope,
  type OutcomeEnvelope,
  packed,
  type ProgressEnvelope,
  unpacked,
} from '../envelope.js';

/** Fields that are the same for all jobs of a producer. */
export interface EnvelopeDefaults {
  retryDelay: number | undefined;
  /** Whether the pool listens to progress. */
  progress: boolean;
  shape?: InputShape;
}

export function checkRemoteSettings({ key, priority, needs }: JobSettings): void {
  if (needs)
    throw new TypeError(
      'The `reads`, `writes` and `after` options do not work with RemotePool, whose jobs run on other machines. Use a Pool, or give each job a `revision`.',
    );
  if (key !== undefined)
    throw new TypeError(
      'The `key` option does not work with RemotePool: a queue keeps no order among machines. Put steps that need an order in one job.',
    );
  if (Number.isInteger(priority) && Math.abs(priority) <= HIGHEST_PRIORITY) return;
  throw new TypeError(
    `With RemotePool, \`priority\` must be a whole number within ±${HIGHEST_PRIORITY}, but it is ${priority}.`,
  );
}

/** A limit that is off is omitted, so that the consumer's own setting applies. */
export function envelopeOf({ id, data, settings }: PoolJob, defaults: EnvelopeDefaults): JobEnvelope {
  const finite = (value: number | undefined): number | undefined => value && Math.min(value, Number.MAX_SAFE_INTEGER);
  return {
    $bosswork: FORMAT,
    id,
    data: packed(data),
    timeout: settings.timeout < Infinity ? settings.timeout : undefined,
    retries: finite(settings.retries) || undefined,
    retryDelay: finite(defaults.retryDelay),
    priority: settings.priority || undefined,
    progress: defaults.progress || settings.onProgress ? true : undefined,
    shape: defaults.shape,
    trace: settings.trace,
  };
}

export function outcomeFrom(
  envelope: Exclude<OutcomeEnvelope, { status: 'skipped' }>,
  job: PoolJob,
): [Outcome, Payload?] {
  const { status, pid, slot, startedAt, duration, host } = envelope;
  const attempt = (pid === undefined ? {} : { pid, slot, startedAt, duration, host }) as AttemptInfo;
  const earlierErrors = earlierErrorsOfJson(envelope.earlierErrors);
  if (earlierErrors) Object.assign(attempt, { earlierErrors });
  const payload = unpacked(envelope.payload);
  if (status === 'failed') return [{ status, error: job.forcedError ?? decodeError(payload), ...attempt }];
  try {
    return [{ status, value: decode(payload), ...attempt }, payload];
  } catch (error) {
    return [{ status: 'failed', error: error as Error, ...attempt }];
  }
}

export function forwardProgress(job: PoolJob | undefined, progress: Partial<ProgressEnvelope> | null): void {
  if (job && progress?.value) job.group.progress(job, unpacked(progress.value), progress.pid ?? 0, progress.slot ?? 0);
}
