// The types of a job's outcome and record.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */

/** What a failed job carries: the error that its handler threw, or one of bosswork's own. */
export type JobError = Error & { code?: string | number };

/** A copy of the error of an attempt before the last, without credentials. A large one has only its main fields. */
export type EarlierError = JobError & {
  /** For a command: the last line of its stderr or, if that is blank, of its stdout. */
  lastLine?: string;
};

/** Where and when the last attempt of a job ran. */
export interface AttemptInfo {
  /** The worker's process id. */
  pid: number;
  /** The worker's slot, from 1. */
  slot: number;
  /** The start of the last attempt, in milliseconds since the epoch. */
  startedAt: number;
  /** The length of the last attempt, in milliseconds. */
  duration: number;
  /** The name of the machine, for a job that ran through a queue. */
  host?: string;
}

type Absent<T> = { [K in keyof T]?: undefined };

/** How a job ended. */
export type Outcome<Out = unknown> = {
  /** The errors of the attempts before the last, if there were any: the first, and up to four of the latest. */
  earlierErrors?: EarlierError[];
} & (
  | ({ status: 'done'; value: Out; error?: undefined } & AttemptInfo)
  | ({ status: 'failed'; error: JobError; value?: undefined } & Partial<AttemptInfo>)
  | ({ status: 'skipped'; value?: undefined; error?: undefined } & Absent<AttemptInfo>)
);

/** The record of one job. `status` narrows it; a `skipped` job never started, because the run was stopped first. */
export type JobResult<In = any, Out = any, Handler extends string = string> = {
  /** The job's number, from 1. */
  id: number;
  /** The job's data as it was when the job was added. */
  data: In;
  /** The export that ran the job: `'default'` unless the job named another. */
  handler: Handler;
  /** How many attempts were started. */
  attempts: number;
  /** The final paths of a done job's outputs, as its `writes` has given them. */
  writes?: string[];
  /** Set if the record comes from the journal. */
  resumed?: true;
} & Outcome<Out>;
