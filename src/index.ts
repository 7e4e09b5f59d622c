export {
  AbortError,
  InterruptedError,
  PoolClosedError,
  SerializationError,
  TimeoutError,
  WorkerExitError,
  WorkerStartError,
} from './core/errors.js';
export type { ReadJobsOptions } from './jobfile/options.js';
export { readJobs } from './jobfile/loader.js';
export { readJournal } from './journal/read-journal.js';
export type { PoolOptions } from './pool/options.js';
export { Pool } from './pool/pool.js';
export type { PoolStats } from './pool/stats.js';
export type { JobOptions, MapOptions } from './pool/types.js';
export type { JobResult } from './core/result.js';
export type { ServeOptions } from './service/options.js';
export { serve, type Service } from './service/serve.js';
export { registerClass, registerCustom } from './wire/registry.js';
export type { Job, WorkerContext } from './worker/job.js';
export { isWorker } from './worker/marker.js';
export type { ServiceWorker } from './worker/service/context.js';
