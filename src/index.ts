export {
  AbortError,
  type Exit,
  InterruptedError,
  type MalformedRecordError,
  MemoryLimitError,
  PoolClosedError,
  QueueFullError,
  SerializationError,
  TimeoutError,
  WorkerExitError,
  WorkerStartError,
} from './core/errors.js';
export type { EarlierError, JobError, JobResult } from './core/result.js';
export { readJobs } from './jobfile/loader.js';
export type { Format, ReadJobsOptions } from './jobfile/options.js';
export { readJournal } from './journal/read-journal-loader.js';
export type { ReadJournalOptions } from './journal/reader.js';
export type { LogFormat, Logger, LogLevel } from './log/logger.js';
export type { Limit } from './pool/limits/options.js';
export type { PoolOptions } from './pool/options.js';
export { Pool } from './pool/pool.js';
export type { Percentiles, PoolStats } from './pool/stats.js';
export type {
  CloseOptions,
  DataOf,
  Default,
  FailedJobOf,
  HandlerName,
  JobOptions,
  MapOptions,
  Paths,
  ProgressSource,
  ResultOf,
  Revision,
  ValueOf,
  WorkerDataOf,
  YieldOf,
} from './pool/types.js';
export type { WorkerId, WorkerInfo } from './process/reporter.js';
export type { ExitReason } from './process/worker-handle.js';
export type { ServiceWorkerInfo, StopResult } from './service/control/requests.js';
export type { ServeOptions } from './service/options.js';
export { serve, type Service } from './service/serve.js';
export { registerClass, registerCustom } from './codec/registry.js';
export type { Call, Job, WorkerContext } from './worker/job.js';
export { isWorker } from './worker/marker.js';
export type { ServiceWorker } from './service/worker/context.js';
