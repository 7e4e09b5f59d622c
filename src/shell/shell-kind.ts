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

export interface ShellOptions {
  command: string;
  tabular?: boolean;
  chunking?: Chunking;
  /** Where large output waits. Without one, it stays in memory. */
  spoolFolder?: SpoolFolder;
}

/** Workers that are kept shells, and run a command for each job. */
export class ShellKind implements WorkerKind {
  readonly name = '/bin/sh';
  readonly task: { command: string };
  readonly batches = false;
  readonly spoolFolder: SpoolFolder | undefined;
  readonly #options: ShellOptions;
  #template: Template | undefined;
  /** What failed tries printed. It is kept here because the boss, not the command, makes the error of a timeout. */
  readonly #failedOutput = new Map<number, CommandOutput>();

  constructor(options: ShellOptions) {
    this.#options = options;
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

  /** The template for this job's data, whatever the jobs before it were like. */
  compile(data: unknown, columns?: string[]): Template {
    const { command, tabular = false, chunking } = this.#options;
    const record: unknown = chunking ? (data as unknown[])[0] : data;
    const own = Array.isArray(record) ? record.map(() => '') : isRecord(record) ? Object.keys(record) : undefined;
    return new Template(command, { columns: columns ?? own, tabular }, chunking);
  }

  /** Has the first job decide, for all, which braces are placeholders. */
  learnFrom(data: unknown, columns?: string[]): void {
    this.#template ??= this.compile(data, columns);
  }

  templateFor(data: unknown): Template {
    return this.#template ?? this.compile(data);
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
