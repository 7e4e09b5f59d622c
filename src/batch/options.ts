// What a batch is told: where its jobs come from, what runs them, when it stops and what it prints.
import type { ReadJobsOptions } from '../jobfile/read-jobs.js';
import type { OutputOptions } from '../output/formats.js';
import type { PoolOptions } from '../pool/options.js';
import type { CheckedQueueOptions } from '../remote/queue-options.js';

/** The values after `:::`, or one file after `::::`. `linked` is the `+`. */
export type Source = { linked: boolean } & ({ values: string[] } | { file: string });

export interface InputOptions {
  /** The job files, or the files of the sources. */
  files: string[];
  sources: Source[];
  read: ReadJobsOptions;
  /** Splits each line into columns. */
  colsep?: RegExp;
  /** Each job is a block of lines of up to this many bytes. */
  block?: number;
  /** The most records for one command. */
  maxArgs?: number;
  /** Whether a command gets as many records as fit, and repeats the words around each. */
  fillsCommands: boolean;
  /** Printed if the input has no records. */
  warningIfEmpty?: string;
}

export interface BatchCommand {
  text: string;
  /** Set if it was given as words, and not as shell code. */
  words?: string[];
  /** Whether each job is shell code itself. */
  runsInput?: boolean;
  shell?: string;
  /** The exit status with which it backs off. */
  backOffStatus?: number;
}

/** A limit whose `cost` and `per` are templates. */
export interface LimitTemplate {
  /** As it was typed. */
  text: string;
  count: number;
  interval?: number;
  cost?: string;
  per?: string;
}

/** What is computed from each job's data, by the placeholders of a command. */
export interface TemplateOptions {
  limits: LimitTemplate[];
  backOffPer?: string;
  key?: string;
  priority?: string;
  reads?: string[];
  writes?: string[];
  identity?: string;
  /** One without a placeholder is the pool's `revision` instead. */
  revision?: string;
}

export interface HaltOptions {
  /** `soon` lets running jobs finish, and `now` aborts them. */
  when: 'now' | 'soon';
  /** A key of `HALT_COUNTS`. */
  counts: string;
  amount: number;
  /** Whether `amount` is a percentage of all jobs. */
  percent: boolean;
}

export interface BatchOptions {
  input: InputOptions;
  /** The jobs are run by `command`, by the module `pool.worker`, or by the nodes of `queue`. */
  command?: BatchCommand;
  queue?: CheckedQueueOptions;
  /** With `queue`, only those that a remote pool takes. */
  pool: Partial<PoolOptions> & { worker?: string; journal?: string };
  handler?: string;
  templates: TemplateOptions;
  /** Bytes. While fewer are free, jobs are held back. */
  memfree?: number;
  halt?: HaltOptions;
  /** The done jobs that run again, as `--redo` names them. */
  redo?: string[];
  ordered: boolean;
  logFile?: string;
  results: OutputOptions & { tag?: boolean; lineBuffer?: boolean; joblog?: string };
  /** Whether stderr gets the log's JSON and nothing else. */
  logsOnly: boolean;
  /** Whether to say only what went wrong. */
  quiet: boolean;
  /** Whether the log gets a line with the summary's figures. */
  logsEnd: boolean;
  showsProgress: boolean;
  /** Milliseconds between plain lines of progress. `Infinity` for none. */
  progressInterval: number;
}
