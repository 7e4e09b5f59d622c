// The results of a batch's commands, and the spool files that hold them. With a queue, only the nodes know whether
// jobs are commands, so that is detected from the results.
import { rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type CommandOutcome, type CommandOutput, NO_OUTPUT, outputOf } from '../commands/result.js';
import { isWhole, outputFolderOf, type SpoolFolder, tailOf } from '../commands/run/spool-folder.js';
import { type AttemptWatcher, Spools } from '../commands/run/spools.js';
import { storedOutputOf } from '../commands/stored-result.js';
import type { JobResult } from '../core/result.js';
import { removeUnusedOutput } from '../journal/unused-output.js';
import { reaper } from '../os/posix/reaper.js';
import { causeLineOf } from '../output/cause-line.js';
import type { PoolExtensions } from '../pool/extensions.js';
import { excerpt } from '../util/text.js';
import { mergesStreams } from './merged-streams.js';
import type { BatchOptions } from './options.js';

/** The bytes of each stream of a failed command that a journal keeps. */
const KEPT_OUTPUT = 64 * 1024;

const folderFor = (journal: string | undefined): SpoolFolder =>
  journal === undefined
    ? { path: join(tmpdir(), `bosswork-${crypto.randomUUID()}`), durable: false }
    : outputFolderOf(journal, journal);

export class Commands {
  readonly spools: Spools;
  readonly #options: BatchOptions;
  /** Whether the jobs are known to be commands. */
  #inUse: boolean;

  constructor(options: BatchOptions, watcher: AttemptWatcher | undefined) {
    this.spools = new Spools(options.command && folderFor(options.pool.journal), watcher, mergesStreams(options));
    this.#options = options;
    this.#inUse = options.command !== undefined;
  }

  /** What `writes` needs to know of commands. One that exits 0 may still fail by its outputs, and keeps what it printed. */
  get fileSettings(): PoolExtensions['files'] {
    if (!this.#options.command) return undefined;
    return { writesName: '{out}', failureFieldsOf: (output) => (this.spools.onFailure(), { output }) };
  }

  /** Only once the journal is open is its real path certain, since a link may dangle. */
  locateOutput(journal: string, realPath: string): void {
    if (this.spools.folder) Object.assign(this.spools.folder, outputFolderOf(journal, realPath));
  }

  /** The journal is locked, and no command has started. */
  onJournalOpen(journal: string, realPath: string): void {
    this.locateOutput(journal, realPath);
    if (this.spools.folder) removeUnusedOutput(realPath, this.spools.folder.path);
  }

  /** Undefined if the job was no command. */
  outputOf(record: JobResult): CommandOutput | undefined {
    const output = this.#ownOutputOf(record);
    this.#inUse ||= output !== undefined;
    return output ?? (record.error && this.#inUse ? NO_OUTPUT : undefined);
  }

  /** The end of a failed command's output, for the journal. */
  failedOutputToKeep(record: JobResult): CommandOutput | undefined {
    const output = this.#ownOutputOf(record);
    if (!output) return undefined;
    const { stdout, stderr, exitCode } = output;
    // One byte more shows whether there is more.
    const tails = [stdout, stderr].map((captured) => tailOf(captured, KEPT_OUTPUT + 1, this.spools.folder));
    const kept = { stdout: tails[0].subarray(-KEPT_OUTPUT), stderr: tails[1].subarray(-KEPT_OUTPUT), exitCode };
    return tails.some(({ length }) => length > KEPT_OUTPUT) ? { ...kept, truncated: true } : kept;
  }

  causeLine(output: CommandOutput): string | undefined {
    const line = causeLineOf(output, this.spools.folder)?.line;
    return line && excerpt(line, 120);
  }

  /** Deletes the spool files of a job that has been printed, unless the journal needs them. */
  release(record: CommandOutcome): void {
    if (record.output) this.spools.releaseFailure(record.output);
    else if (this.spools.folder?.durable === false) this.spools.discard(outputOf(record));
  }

  /** Whether the spool files that a journaled value refers to still exist, and are whole. */
  hasSpoolFiles({ stdout, stderr }: CommandOutput): boolean {
    const { folder } = this.spools;
    return !folder || (isWhole(stdout, folder) && isWhole(stderr, folder));
  }

  async close(): Promise<void> {
    const { folder } = this.spools;
    if (folder?.durable !== false) return;
    rmSync(folder.path, { recursive: true, force: true });
    folder.unwatch?.();
    await reaper.close();
  }

  #ownOutputOf(record: JobResult): CommandOutput | undefined {
    const { command, queue } = this.#options;
    if (queue) return storedOutputOf(record);
    if (!command) return undefined;
    return record.resumed && record.error ? storedOutputOf(record) : outputOf(record);
  }
}
