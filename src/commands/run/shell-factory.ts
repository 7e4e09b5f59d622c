// The worker factory for `--command`, and the state that its shells share.
import { isRecord } from '../../core/checks.js';
import type { Transport, TransportListener, WorkerFactory } from '../../process/transport.js';
import { refuseMissingSyntax } from '../template/bash-syntax.js';
import type { Chunking } from '../template/chunk-input.js';
import { Environment } from './environment.js';
import { checkFunctionCalls, missingFunctions } from './exported-functions.js';
import { variable } from '../template/features.js';
import type { Grouping, Shape } from '../template/placeholders.js';
import { scan } from '../template/scan.js';
import { Shell } from './shell.js';
import { ShellTransport } from './shell-transport.js';
import { type CommandTemplate, Template } from '../template/template.js';
import type { Spool } from './spool.js';
import { type Captured, discard, type SpoolFolder } from './spool-folder.js';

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
  /** Never queued: older nodes would ignore it. */
  grouping?: Grouping;
  /** For lines of varying length: the positions that are placeholders even if the first line lacks them. Never queued. */
  minColumns?: number;
}

export interface ShellOptions {
  command: string;
  /** What a journal records. The default is `command`. */
  journalName?: string;
  /** For a command that is not a template in shell code. */
  createTemplate?: (shell: Shell, shape: Shape, chunking?: Chunking) => CommandTemplate;
  /** A path, or a name on `PATH`. The default is `/bin/sh`. */
  shell?: string;
  /** As the pool's option. */
  killDetached?: boolean;
  /** Called for each attempt that exits while processes that it started still run. Those are killed. */
  onLeftovers?: (id: number, failed: boolean) => void;
  /** Called if the command may not do what it seems to, as with braces that look like placeholders and are none. */
  onWarning?: (message: string) => void;
  /** Where large output is spooled. Without one, it stays in memory. */
  spoolFolder?: SpoolFolder;
}

/** Reads the output of commands while they run. */
export interface AttemptWatcher {
  /** How many retried attempts it still holds. It deletes their spool files itself. */
  readonly heldAttempts: number;
  /** An attempt is starting, and will write its stdout and stderr to these spools. */
  onAttempt(id: number, data: unknown, spools: Spool[]): void;
}

/** Starts workers that are persistent shells and run one command per job. */
export class ShellFactory implements WorkerFactory {
  readonly name: string;
  readonly shell: Shell;
  readonly environment: Environment;
  /** The exported functions that the shell cannot call. */
  readonly missingFunctions: string[];
  /** Code that runs before each command. */
  readonly prelude: string;
  readonly onLeftovers: ShellOptions['onLeftovers'];
  /** The command as a journal knows it. */
  readonly journalName: string;
  readonly killDetached: boolean;
  readonly supportsBatching = false;
  readonly spoolFolder: SpoolFolder | undefined;
  watcher: AttemptWatcher | undefined;
  /** Called when commands cannot go on, as on a full disk. The dispatcher sets it. */
  onCannotContinue: (error: Error) => void = () => undefined;
  readonly #onWarning: ShellOptions['onWarning'];
  readonly #command: string;
  readonly #createTemplate: NonNullable<ShellOptions['createTemplate']>;
  #template: CommandTemplate | undefined;
  /** The latest template, since a queue's jobs mostly share one shape. */
  #compiled: { key: string; template: CommandTemplate } | undefined;
  /** The output of failed attempts. It is stored here because a timeout's error is created by the boss and has none. */
  readonly #failedOutput = new Map<number, CommandOutput>();

  /** Throws UsageError if the shell cannot run the command. */
  constructor(options: ShellOptions) {
    this.shell = Shell.find(options.shell);
    this.name = this.shell.path;
    // The shell's clock would count from the start of the worker.
    this.prelude = /\bSECONDS\b/.test(options.command) && this.shell.has(variable('BASH_VERSION')) ? 'SECONDS=0; ' : '';
    this.onLeftovers = options.onLeftovers;
    this.#onWarning = options.onWarning;
    this.#createTemplate = options.createTemplate ?? ((...args) => new Template(options.command, ...args));
    this.killDetached = options.killDetached ?? true;
    this.journalName = options.journalName ?? options.command;
    this.#command = options.command;
    this.spoolFolder = options.spoolFolder;
    // Until the first record is there, `{a,b}` may be a column.
    this.checkSyntax(() => true);
    this.environment = new Environment(this.shell);
    if (this.environment.warning) this.#onWarning?.(this.environment.warning);
    this.missingFunctions = missingFunctions(this.shell);
    if (this.missingFunctions.length > 0) this.#checkFunctionCalls(options.command);
  }

  #checkFunctionCalls(command: string): void {
    const scanned = scan(command, this.shell, ({ name }) => !/[\s;$]/.test(name));
    const warning = checkFunctionCalls(command, scanned, this.shell, this.missingFunctions);
    if (warning) this.#onWarning?.(warning);
  }

  protected checkSyntax(isPlaceholder: (name: string) => boolean): void {
    const command = this.#command;
    refuseMissingSyntax(
      command,
      scan(command, this.shell, ({ name }) => !/[\s;$]/.test(name) && isPlaceholder(name)),
      this.shell,
    );
  }

  /** Whether a command that counts as done never runs again. */
  get savesOutcomes(): boolean {
    return this.spoolFolder?.durable === true;
  }

  /** Whether so much output of failed jobs is waiting to be printed that more should go to disk. */
  get shouldSpill(): boolean {
    return this.#failedOutput.size + (this.watcher?.heldAttempts ?? 0) >= 64;
  }

  start(listener: TransportListener): Transport {
    return new ShellTransport(this, listener);
  }

  protected compile(data: unknown, input: InputShape): CommandTemplate {
    const { tabular = false, columns, chunking, grouping, minColumns = 0 } = input;
    const record: unknown = (chunking ?? grouping) ? (data as unknown[])[0] : data;
    const unnamed = (count: number): string[] => Array<string>(Math.max(count, minColumns)).fill('');
    const own = Array.isArray(record) ? unnamed(record.length) : isRecord(record) ? Object.keys(record) : undefined;
    const shape = { columns: columns ?? own, tabular, grouping };
    const key = JSON.stringify([shape, chunking]);
    if (this.#compiled?.key !== key) {
      this.#compiled = { key, template: this.#createTemplate(this.shell, shape, chunking) };
      const { warning } = this.#compiled.template;
      if (warning) this.#onWarning?.(warning);
    }
    return this.#compiled.template;
  }

  /** Uses the first job to decide, for all jobs, which braces are placeholders. */
  inferTemplate(data: unknown, shape: InputShape): void {
    this.#template ??= this.compile(data, shape);
  }

  prepare(data: unknown): { data: unknown; template: CommandTemplate } {
    return { data, template: this.#template ?? this.compile(data, {}) };
  }

  saveOutput(id: number, output: CommandOutput): void {
    this.#failedOutput.set(id, output);
  }

  peekOutput(id: number): CommandOutput | undefined {
    return this.#failedOutput.get(id);
  }

  /** Removes and returns the output of a failed job's last attempt. */
  takeOutput(id: number): CommandOutput | undefined {
    const output = this.#failedOutput.get(id);
    this.#failedOutput.delete(id);
    return output;
  }

  /** Discards the output of an attempt that is being retried. */
  discardOutput(id: number): void {
    const output = this.takeOutput(id);
    if (output && !this.watcher)
      for (const captured of [output.stdout, output.stderr]) discard(captured, this.spoolFolder);
  }
}
