import { isRecord } from '../checks.js';
import type { Link, LinkListener, WorkerKind } from '../process/link.js';
import { ShellLink } from './shell-link.js';
import { type Captured, discard, type SpoolFolder } from './spool.js';
import { type Chunking, Template } from './template.js';

/** The value of a command's job. */
export interface CommandOutput {
  stdout: Captured;
  stderr: Captured;
  /** `null` if it did not end by itself. */
  exitCode: number | null;
}

/** What is known of the input beyond a job's own data. Queued jobs store this. */
export interface InputShape {
  /** Whether records are rows of a table, and its columns in the file's order. */
  tabular?: boolean;
  columns?: string[];
  chunking?: Chunking;
}

export interface ShellOptions {
  command: string;
  /** Where large output waits. Without one, it stays in memory. */
  spoolFolder?: SpoolFolder;
}

/** Workers that are kept shells, and run a command for each job. */
export class ShellKind implements WorkerKind {
  readonly name = '/bin/sh';
  readonly task: { command: string };
  readonly batches = false;
  readonly spoolFolder: SpoolFolder | undefined;
  #template: Template | undefined;
  /** What failed tries printed. It is kept here because the boss, not the command, makes the error of a timeout. */
  readonly #failedOutput = new Map<number, CommandOutput>();

  constructor(options: ShellOptions) {
    this.task = { command: options.command };
    this.spoolFolder = options.spoolFolder;
  }

  /** Whether the output of so many failed jobs awaits its turn that more should not wait in memory. */
  get crowded(): boolean {
    return this.#failedOutput.size >= 64;
  }

  launch(listener: LinkListener): Link {
    return new ShellLink(this, listener);
  }

  protected compile(data: unknown, { tabular = false, columns, chunking }: InputShape): Template {
    const record: unknown = chunking ? (data as unknown[])[0] : data;
    const own = Array.isArray(record) ? record.map(() => '') : isRecord(record) ? Object.keys(record) : undefined;
    return new Template(this.task.command, { columns: columns ?? own, tabular }, chunking);
  }

  /** Has the first job decide, for all, which braces are placeholders. */
  learnFrom(data: unknown, shape: InputShape): void {
    this.#template ??= this.compile(data, shape);
  }

  prepare(data: unknown): { data: unknown; template: Template } {
    return { data, template: this.#template ?? this.compile(data, {}) };
  }

  keep(id: number, output: CommandOutput): void {
    this.#failedOutput.set(id, output);
  }

  /** Hands over what the last try of a failed job printed. */
  takeOutput(id: number): CommandOutput | undefined {
    const output = this.#failedOutput.get(id);
    this.#failedOutput.delete(id);
    return output;
  }

  /** Drops the output of a try that is followed by another. */
  forget(id: number): void {
    const output = this.takeOutput(id);
    if (output) for (const captured of [output.stdout, output.stderr]) discard(captured, this.spoolFolder);
  }
}
