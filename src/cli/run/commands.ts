// What `--command` adds to a run: the template, and the output of each job.
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { MalformedRecordError } from '../../errors.js';
import { columnsOf, formatOf } from '../../jobfile/read-jobs.js';
import type { JobResult } from '../../result.js';
import { type CommandOutput, ShellKind } from '../../shell/shell-kind.js';
import { discard, type SpoolFolder } from '../../shell/spool.js';
import { excerpt } from '../../text.js';
import { Printed } from '../output/printed.js';
import type { CommandResult } from '../output/writer.js';
import { readOptionsOf, type RunFlags } from './flags.js';

const NOTHING: CommandOutput = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0), exitCode: null };

export class Commands {
  readonly kind: ShellKind;
  readonly #folder: SpoolFolder;
  readonly #chunked: boolean;
  #learnt = false;

  constructor(command: string, files: string[], flags: RunFlags) {
    const format = formatOf(files[0], readOptionsOf(flags));
    const tabular = format === 'csv' || format === 'tsv';
    const chunking = flags.chunk
      ? { terminator: flags.null ? '\0' : '\n', json: !tabular && format !== 'lines' }
      : undefined;
    this.#chunked = chunking !== undefined;
    this.#folder =
      flags.journal === undefined
        ? { path: join(tmpdir(), `bosswork-${crypto.randomUUID()}`), durable: false }
        : { path: resolve(`${flags.journal}.output`), durable: true };
    this.kind = new ShellKind({ command, tabular, chunking, spoolFolder: this.#folder });
  }

  /** Has the first record decide which braces are placeholders. Throws if the command does not fit it. */
  inspect(batch: unknown[]): void {
    const data = this.#learnt ? undefined : batch.find((job) => !(job instanceof MalformedRecordError));
    if (data === undefined) return;
    this.#learnt = true;
    this.kind.learnFrom(data, columnsOf(this.#chunked ? (data as unknown[])[0] : data));
  }

  /** Lends a job's output to `use`, with the last line of its stderr, and then frees it unless the journal needs it. */
  async withOutput(record: JobResult, use: (result: CommandResult, lastWords?: string) => unknown): Promise<void> {
    const { stdout, stderr, exitCode } =
      (record.value as CommandOutput | undefined) ?? this.kind.takeOutput(record.id) ?? NOTHING;
    const lastLine =
      record.error && Buffer.isBuffer(stderr) ? stderr.toString().trimEnd().split('\n').at(-1) : undefined;
    const result = { stdout: new Printed(stdout, this.#folder), stderr: new Printed(stderr, this.#folder), exitCode };
    await use(result, lastLine && excerpt(lastLine, 120));
    if (record.error || !this.#folder.durable) for (const each of [stdout, stderr]) discard(each, this.#folder);
  }

  close(): void {
    if (!this.#folder.durable) rmSync(this.#folder.path, { recursive: true, force: true });
  }
}
