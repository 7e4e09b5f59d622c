// The command of a run or a node: its shell, its environment, and its template for each shape of input.
import { isRecord } from '../../core/checks.js';
import { refuseMissingSyntax } from '../template/bash-syntax.js';
import type { Chunking } from '../template/chunk-input.js';
import { variable } from '../template/features.js';
import type { Grouping, Shape } from '../template/placeholders.js';
import { scan } from '../template/scan.js';
import { type CommandTemplate, Template } from '../template/template.js';
import { Environment } from './environment.js';
import { checkFunctionCalls, missingFunctions } from './exported-functions.js';
import { OwnPidCheck } from './own-pid.js';
import { Shell } from './shell.js';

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
  /** How many times `--writes` is given. Never queued. */
  outputs?: number;
}

/** The shape of all jobs that are like this one. */
export function shapeOf(data: unknown, input: InputShape): Shape {
  const { tabular = false, columns, chunking, grouping, minColumns = 0, outputs } = input;
  const record: unknown = (chunking ?? grouping) ? (data as unknown[])[0] : data;
  const unnamed = (count: number): string[] => Array<string>(Math.max(count, minColumns)).fill('');
  const own = Array.isArray(record) ? unnamed(record.length) : isRecord(record) ? Object.keys(record) : undefined;
  return { columns: columns ?? own, tabular, grouping, outputs };
}

export interface CommandOptions {
  command: string;
  /** For a command that is not a template in shell code. */
  createTemplate?: (shell: Shell, shape: Shape, chunking?: Chunking) => CommandTemplate;
  /** A path, or a name on `PATH`. The default is `/bin/sh`. */
  shell?: string;
  /** Called if the command may not do what it seems to, as with braces that look like placeholders and are none. */
  onWarning: (message: string) => void;
}

export class ShellCommand {
  readonly text: string;
  readonly shell: Shell;
  readonly environment: Environment;
  readonly ownPid: OwnPidCheck;
  /** The exported functions that the shell cannot call. */
  readonly missingFunctions: string[];
  /** Code that runs before each command. */
  readonly prelude: string;
  readonly #onWarning: CommandOptions['onWarning'];
  readonly #createTemplate: NonNullable<CommandOptions['createTemplate']>;
  #template: CommandTemplate | undefined;
  /** The latest template, since a queue's jobs mostly share one shape. */
  #compiled: { key: string; template: CommandTemplate } | undefined;

  /** Throws UsageError if the shell cannot run the command. */
  constructor(options: CommandOptions) {
    this.shell = Shell.find(options.shell);
    // The shell's clock would count from the start of the worker.
    this.prelude = /\bSECONDS\b/.test(options.command) && this.shell.has(variable('BASH_VERSION')) ? 'SECONDS=0; ' : '';
    this.#onWarning = options.onWarning;
    this.#createTemplate = options.createTemplate ?? ((...args) => new Template(options.command, ...args));
    this.text = options.command;
    // Until the first record is there, `{a,b}` may be a column.
    this.checkSyntax();
    this.environment = new Environment(this.shell);
    if (this.environment.warning) this.#onWarning(this.environment.warning);
    this.ownPid = new OwnPidCheck(this.shell);
    this.missingFunctions = missingFunctions(this.shell);
    if (this.missingFunctions.length === 0) return;
    const warning = checkFunctionCalls(this.text, this.#scan(), this.shell, this.missingFunctions);
    if (warning) this.#onWarning(warning);
  }

  #scan(isPlaceholder: (name: string) => boolean = () => true): ReturnType<typeof scan> {
    return scan(this.text, this.shell, ({ name }) => !/[\s;$]/.test(name) && isPlaceholder(name));
  }

  protected checkSyntax(isPlaceholder?: (name: string) => boolean): void {
    refuseMissingSyntax(this.text, this.#scan(isPlaceholder), this.shell);
  }

  protected compile(data: unknown, input: InputShape): CommandTemplate {
    const { chunking } = input;
    const shape = shapeOf(data, input);
    const key = JSON.stringify([shape, chunking]);
    if (this.#compiled?.key !== key) {
      this.#compiled = { key, template: this.#createTemplate(this.shell, shape, chunking) };
      const { warning } = this.#compiled.template;
      if (warning) this.#onWarning(warning);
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
}

/** For jobs from a queue. Those come from many inputs, so each job carries its own input shape. */
export class QueueCommand extends ShellCommand {
  constructor(options: CommandOptions) {
    super(options);
    // Check at startup: a node that only found out at the first record would fail every job in the queue.
    this.checkSyntax((name) => !/,|\.\./.test(name));
  }

  override prepare(job: unknown): { data: unknown; template: CommandTemplate } {
    const { data, shape = {} } = job as { data: unknown; shape?: InputShape };
    return { data, template: this.compile(data, shape) };
  }
}
