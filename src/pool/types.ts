// The types that tie a pool to its worker module.
/* eslint-disable @typescript-eslint/no-explicit-any -- types are opt-in, so the defaults must accept anything */
import type { JobResult } from '../core/result.js';

type Fn = (...args: any[]) => unknown;
type IsAny<T> = 0 extends 1 & T ? true : false;
/** `module.exports = fn` is a module whose default export is `fn`. */
type Exports<Module> = Module extends Fn ? Module & { default: Module } : Module;
type HandlerOf<Module, Name> = Extract<Exports<Module>[Name & keyof Exports<Module>], Fn>;

export type HandlerName<Module> =
  IsAny<Module> extends true
    ? string
    : Exclude<
        { [Name in keyof Exports<Module>]: Exports<Module>[Name] extends Fn ? Name : never }[keyof Exports<Module>] &
          string,
        'setup' | 'teardown'
      >;

export type DataOf<Module, Name> =
  IsAny<Module> extends true
    ? any
    : Parameters<HandlerOf<Module, Name>> extends []
      ? unknown
      : Parameters<HandlerOf<Module, Name>>[0];

export type Default<Module> = Extract<HandlerName<Module>, 'default'>;

type Returned<Module, Name> = Awaited<ReturnType<HandlerOf<Module, Name>>>;
type AnyGenerator<Value> = Generator<Value, any, any> | AsyncGenerator<Value, any, any>;
type Collected<T> = IsAny<T> extends true ? any : T extends AnyGenerator<infer Value> ? Awaited<Value>[] : T;
type Streamed<T> =
  IsAny<T> extends true
    ? any
    : T extends AnyGenerator<infer Value>
      ? Awaited<Value>
      : T extends AsyncIterable<infer Value>
        ? Value
        : T;

/** A job's value: what its handler returns or, for a generator, the array of what it yields. */
export type ValueOf<Module, Name> = IsAny<Module> extends true ? any : Collected<Returned<Module, Name>>;

/** One value of a `stream()`. */
export type YieldOf<Module, Name> = IsAny<Module> extends true ? any : Streamed<Returned<Module, Name>>;

/** The record of a job that one of the named handlers ran. `handler` narrows it. */
export type ResultOf<Module, Name extends string> =
  IsAny<Module> extends true
    ? JobResult
    : Name extends unknown
      ? JobResult<DataOf<Module, Name>, ValueOf<Module, Name>, Name>
      : never;

/**
 * The values that pass for a T. Only their kinds are checked, since a variable that holds the right value may have a
 * wider type than T's literals and tuples, be read-only, or have more fields.
 */
type Like<T> = unknown extends T
  ? any
  : T extends string | number | boolean | bigint
    ? ReturnType<T['valueOf']>
    : T extends readonly (infer Item)[]
      ? readonly Like<Item>[]
      : T extends Fn | Date | RegExp | URL | Error | ArrayBuffer | ArrayBufferView | Iterable<unknown>
        ? object
        : T extends object
          ? { [Key in keyof T]: Like<T[Key]> } | ({ [Key in keyof T]: Like<T[Key]> } & Record<string, unknown>)
          : T;

/** What the module's `setup` takes as `workerData`. */
export type WorkerDataOf<Module> =
  IsAny<Module> extends true
    ? any
    : Module extends { setup: (context: infer Context) => unknown }
      ? 'workerData' extends keyof Context
        ? Like<Context['workerData']>
        : unknown
      : unknown;

/** The job that a progress value comes from. */
export interface ProgressSource<In = any> {
  id: number;
  data: In;
  pid: number;
  slot: number;
}

/** The job that `shouldRetry` is asked about. */
export interface FailedJob<In = any, Handler extends string = string> extends ProgressSource<In> {
  handler: Handler;
  /** The number of the attempt that has failed, from 1. */
  attempt: number;
}

/** The job that `shouldRetry` is asked about, for one of the named handlers. `handler` narrows it. */
export type FailedJobOf<Module, Name extends string> =
  IsAny<Module> extends true ? FailedJob : Name extends unknown ? FailedJob<DataOf<Module, Name>, Name> : never;

/** A path or a `file:` URL, or a list of them. A relative path starts at the pool's `cwd`. */
export type Paths = string | URL | readonly (string | URL)[];
export type Revision = string | number | bigint | Date;

/** Options of one job. */
export interface JobOptions<Module = any, Name extends string = string> {
  /** The named export that runs the job. Default: the default export. */
  handler?: Name;
  /** Milliseconds per attempt. Default: the pool's. */
  timeout?: number;
  /** Extra attempts after a throw, a timeout or a crash. Default: the pool's. */
  retries?: number;
  /** Higher starts first; equal ones start in the order added. Default: 0. */
  priority?: number;
  /** Jobs with equal keys run on the same slot, one at a time, in the order added. */
  key?: string | number;
  /** The files and folders that it reads. If one is missing it fails unrun, and if one changes it is not resumed. */
  reads?: Paths;
  /** Its outputs. The handler writes to `job.writes`, and the boss renames those files when the job is done. */
  writes?: Paths;
  /** With a `journal`: which job this is, in place of its whole data. */
  identity?: string | number | bigint;
  /** With a `journal`: which version of the job this is. A done job runs again if it differs. */
  revision?: Revision;
  /** Only for `addJob()`: the ids of jobs of the same batch that must be done first. `job.after` has their values. */
  after?: readonly number[];
  /** Aborts the job, which then fails with `AbortError`. */
  signal?: AbortSignal;
  /** Gets this job's progress, before the pool's `onProgress` does. */
  onProgress?: (value: any, job: ProgressSource<DataOf<Module, Name>>) => unknown;
  /** Gets this job's record, before the pool's `onResult` does. */
  onResult?: (result: ResultOf<Module, Name>) => unknown;
}

/** Options of `map()`. The job options apply to each of its jobs. */
export interface MapOptions<Module = any, Name extends string = string> extends Omit<
  JobOptions<Module, Name>,
  'key' | 'priority' | 'reads' | 'writes' | 'identity' | 'revision' | 'after'
> {
  /** Jobs with equal keys run on the same slot, one at a time, in input order. It may be a function of the data. */
  key?: string | number | ((data: DataOf<Module, Name>) => string | number);
  /** Of the jobs that have been read, higher starts first. It may be a function of the data. Default: 0. */
  priority?: number | ((data: DataOf<Module, Name>) => number);
  /** The files and folders that each job reads. It may be a function of the data. */
  reads?: Paths | ((data: DataOf<Module, Name>) => Paths);
  /** Each job's outputs, which the handler writes to `job.writes`. It is usually a function of the data. */
  writes?: Paths | ((data: DataOf<Module, Name>) => Paths);
  /** With a `journal`: which job each is, in place of its whole data. It is usually a function of the data. */
  identity?: string | number | bigint | ((data: DataOf<Module, Name>) => string | number | bigint);
  /** With a `journal`: a done job runs again if this differs. It may be a function of the data. */
  revision?: Revision | ((data: DataOf<Module, Name>) => Revision);
  /** Whether records come in input order, or as jobs end. Default: true. */
  ordered?: boolean;
}

export interface CloseOptions {
  /** Milliseconds after which what remains is aborted. Default: no limit. */
  timeout?: number;
  /** Aborts what remains at once. */
  force?: boolean;
}

/** Options that concern the submitting of jobs, wherever they run. */
export interface CoreOptions<Module = any> {
  /** Milliseconds per attempt, from the job's start. The job fails and its worker is replaced. Default: off. */
  timeout?: number;
  /** Extra attempts after a throw, a timeout or a crash. Default: 0. */
  retries?: number;
  /** The first failure ends the run: running jobs finish, and the rest are `skipped`. Default: false. */
  stopOnError?: boolean;
  /** Ends the run like `stopOnError` once this many jobs have failed. Default: off. */
  maxFailures?: number;
  /** Shows a live display of `run()` and `map()` on stderr, if that is a terminal. Default: false. */
  progress?: boolean;
  /**
   * Milliseconds between plain lines of progress during `run()` and `map()`, for a log. They go to the `logger` if there
   * is one, or else to stderr. The live display replaces them. Default: off.
   */
  progressInterval?: number;
  /** Gets each record of `run()` and `map()` as its job ends. Async calls go one at a time. A throw stops the run. */
  onResult?: (result: ResultOf<Module, HandlerName<Module>>) => unknown;
  /** Gets what jobs pass to `job.progress`. */
  onProgress?: (value: any, job: ProgressSource<DataOf<Module, HandlerName<Module>>>) => unknown;
  /** A file in which `run()` and `map()` record outcomes, so that a later run does not repeat jobs that were done. */
  journal?: string | URL;
  /** Which jobs' data the journal keeps. Default: `auto`, which is that of failed jobs, and of done jobs up to 4 KiB. */
  journalData?: 'auto' | 'all' | 'none';
  /** With a `journal`: a job that has failed before is not run again, and gets its saved failure. Default: false. */
  skipFailed?: boolean;
  /** With a `journal`: resumes it although it belongs to another module or queue. Default: false. */
  acceptChange?: boolean;
  /** With a `journal`: the version of the code. Every done job runs again if it differs. Default: none. */
  revision?: Revision;
  /** Whether `run()` and `map()` handle TERM and INT. Default: true. */
  signals?: boolean;
  /** Milliseconds that running jobs get after TERM or INT, and that `teardown` gets. Default: 60,000. */
  shutdownTimeout?: number;
}
