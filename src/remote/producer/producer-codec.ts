// Runs in the submitter: a pool's job into its envelope, and an outcome out of one.
import type { JobSettings, PoolJob } from '../../pool/queue/job.js';
import type { Outcome, AttemptInfo } from '../../core/result.js';
import type { InputShape } from '../../shell/shell-factory.js';
import { decode, decodeError, type Payload } from '../../wire/codec.js';
import {
  FORMAT,
  HIGHEST_PRIORITY,
  type JobEnvelope,
  type OutcomeEnvelope,
  packed,
  type ProgressEnvelope,
  unpacked,
} from '../envelope.js';

/** What all jobs of a submitter carry. */
export interface Extras {
  retryDelay: number | undefined;
  /** Whether the pool listens to progress. */
  progress: boolean;
  shape?: InputShape;
}

export function checkRemotable({ key, priority }: JobSettings): void {
  if (key !== undefined)
    throw new TypeError('The `key` option does not work with RemotePool: a queue keeps no order among machines.');
  if (Number.isInteger(priority) && Math.abs(priority) <= HIGHEST_PRIORITY) return;
  throw new TypeError(
    `With RemotePool, \`priority\` must be a whole number within ±${HIGHEST_PRIORITY}, but it is ${priority}.`,
  );
}

/** A limit that is off is left out, so that the node's own holds. */
export function envelopeOf({ id, data, settings }: PoolJob, extras: Extras): JobEnvelope {
  const finite = (value: number | undefined): number | undefined => value && Math.min(value, Number.MAX_SAFE_INTEGER);
  return {
    $bosswork: FORMAT,
    id,
    data: packed(data),
    timeout: settings.timeout < Infinity ? settings.timeout : undefined,
    retries: finite(settings.retries) || undefined,
    retryDelay: finite(extras.retryDelay),
    priority: settings.priority || undefined,
    progress: extras.progress || settings.onProgress ? true : undefined,
    shape: extras.shape,
  };
}

export function outcomeFrom(
  envelope: Exclude<OutcomeEnvelope, { status: 'skipped' }>,
  job: PoolJob,
): [Outcome, Payload?] {
  const { status, pid, slot, startedAt, duration, host } = envelope;
  const placement = (pid === undefined ? {} : { pid, slot, startedAt, duration, host }) as AttemptInfo;
  const payload = unpacked(envelope.payload);
  if (status === 'failed') return [{ status, error: job.forcedError ?? decodeError(payload), ...placement }];
  try {
    return [{ status, value: decode(payload), ...placement }, payload];
  } catch (error) {
    return [{ status: 'failed', error: error as Error, ...placement }];
  }
}

export function passProgress(job: PoolJob | undefined, progress: Partial<ProgressEnvelope> | null): void {
  if (job && progress?.value) job.group.progress(job, unpacked(progress.value), progress.pid ?? 0, progress.slot ?? 0);
}
