// Runs in the boss: the files of one job. Takes their state for the resume policy, gives each attempt temporary paths,
// and renames the outputs of the one that is done.
import type { Payload } from '../../codec/codec.js';
import type { JobError, Outcome } from '../../core/result.js';
import type { Content, Contents } from '../../files/contents.js';
import { FileError, fileErrorOf } from '../../files/file-error.js';
import { isUnwritten, stampOf } from '../../files/listing.js';
import type { OutputClaims } from '../../files/output-claims.js';
import { keyOf, statOf, targetOf, within } from '../../files/paths.js';
import {
  checkOwned,
  type Output,
  sealedListingOf,
  type StagedOutput,
  StagedOutputs,
  syncToDisk,
} from '../../files/staged-outputs.js';
import type { TemporaryFolders } from '../../files/temporary-folders.js';
import type { OutcomeLine } from '../../journal/format.js';
import { type FileState, type JobState, NO_CONTENT, stateAt } from '../../journal/job-state.js';
import type { Journal } from '../../journal/journal.js';
import type { AttemptFiles, Needs, PoolJob } from '../queue/job.js';
import type { FileSettings, IncrementalHost } from './host.js';
import { checkExists, contentRead, type Input, noteStart, takeContent } from './job-inputs.js';

/** What the jobs of one group share. */
export interface FileContext {
  readonly host: IncrementalHost;
  readonly settings: FileSettings;
  readonly claims: OutputClaims;
  readonly contents: Contents;
  readonly folders: TemporaryFolders;
}

type Done = Outcome & { status: 'done' };

const locate = (names: string[], folder: string): Output[] =>
  names.map((name) => ({ name, path: within(folder, name) }));

export const outputsOf = (job: PoolJob, { folder }: FileSettings): Output[] =>
  locate(job.settings.needs?.writes ?? [], folder);

const stateOf = (path: string, content: Content | undefined): FileState => ({
  path,
  hash: content?.hash ?? NO_CONTENT,
  stamp: content?.isFresh ? undefined : content?.stamp,
});

const changedError = (name: string): FileError =>
  new FileError('ERR_INPUT_CHANGED', `Something else changed ${name} while the job ran, so it was left as it is.`);

export class JobFiles implements AttemptFiles {
  readonly #job: PoolJob;
  readonly #context: FileContext;
  readonly #journal: Journal | undefined;
  readonly #inputs: Input[];
  readonly #outputs: Output[];
  readonly #state: JobState;
  /** The last outcome of an attempt, which the journal has from an earlier run. */
  #saved: OutcomeLine | undefined;
  /** The inputs that are outputs too, each with its place among those. */
  #edited: Map<Input, number> | undefined;
  #staged: StagedOutputs | undefined;

  /** `after` is the hash of what the job comes after. */
  constructor(job: PoolJob, needs: Needs, context: FileContext, after: string | undefined) {
    const { folder } = context.settings;
    this.#job = job;
    this.#context = context;
    this.#journal = context.host.journal();
    this.#inputs = locate(needs.reads, folder);
    this.#outputs = locate(needs.writes, folder);
    this.#state = { reads: undefined, writes: undefined, after };
  }

  /** Gives the job the state of its files. Throws if it cannot run. Returns a promise only if it has to wait. */
  takeState(since: number): Promise<void> | undefined {
    const journal = this.#journal;
    if (!journal) return void this.#inputs.forEach(checkExists);
    const prepared = journal.saved.preparedOf(this.#job.id);
    if (!prepared?.edits) return this.#compare(journal, since);
    return this.#recover(journal, prepared, prepared.edits).then(() => this.#compare(journal, since));
  }

  /** The job is not resumed. Throws if it may not replace its outputs. */
  async prepareToRun(): Promise<void> {
    const targets = new Map<string, number>();
    for (const [i, { name, path }] of this.#outputs.entries()) {
      try {
        const target = targetOf(path);
        this.#context.claims.checkNotOpen(name, target);
        await checkOwned(name, target, () => this.#ownedFiles(name));
        if (statOf(target)) targets.set(keyOf(target), i);
      } catch (error) {
        throw fileErrorOf(`write ${name}`, error);
      }
    }
    const folders = new Map<string, string>();
    for (const input of targets.size > 0 ? this.#inputs : []) {
      const place = targets.get(keyOf(targetOf(input.path, folders)));
      if (place === undefined) continue;
      (this.#edited ??= new Map()).set(input, place);
      if (!input.content)
        await takeContent(input, this.#context.contents, { known: undefined, checkStop: this.#checkQuiet });
    }
    const hasFiles = this.#outputs.length > 0 || (this.#journal && this.#inputs.length > 0);
    if (hasFiles || this.#saved?.status === 'done') (this.#job.extras ??= {}).files = this;
  }

  get temporaryPaths(): string[] | undefined {
    return this.#staged?.outputs.map(({ temporary }) => temporary);
  }

  begin(): void {
    this.discard();
    this.#inputs.forEach(noteStart);
    try {
      this.#staged = new StagedOutputs(this.#outputs, this.#context.folders);
    } catch (error) {
      return this.#job.markFailed(error as JobError);
    }
    // If the boss is killed now, no output would show that the saved outcome is no longer the last.
    if (this.#outputs.length === 0 && this.#saved?.status === 'done') this.#journal?.withdraw(this.#job.id);
  }

  end(outcome: Outcome, value: Payload | undefined, then: (outcome: Outcome) => void): void {
    const finish = (last: Outcome): void => (this.discard(), then(last));
    const staged = this.#staged;
    if (outcome.status !== 'done' || !staged) return finish(outcome);
    const files = this.#context.settings;
    const fail = (error: unknown): void => {
      const { pid, slot, startedAt, duration } = outcome;
      const kept = files.failureFieldsOf?.(outcome.value);
      finish({ status: 'failed', error: error as JobError, pid, slot, startedAt, duration, ...kept });
    };
    try {
      // At once, so that `stopOnError` starts no other job.
      staged.checkWritten(files.writesName);
    } catch (error) {
      return fail(fileErrorOf('find the outputs', error));
    }
    this.#commit(staged, outcome, value ?? '').then(() => finish(outcome), fail);
  }

  discard(): void {
    this.#staged?.remove();
    this.#staged = undefined;
  }

  readonly #checkQuiet = (): void => {
    if (this.#job.group.isQuiet) throw new Error('The run has stopped.');
  };

  #compare(journal: Journal, since: number): Promise<void> | undefined {
    const saved = (this.#saved = journal.saved.lastAttemptOf(this.#job.id));
    const { contents } = this.#context;
    const checkStop = this.#checkQuiet;
    const input = { since, outputs: this.#outputs.map(({ path }) => path) };
    const pending: Promise<void>[] = [];
    const writes: FileState[] = [];
    try {
      this.#inputs.forEach((each, i) => {
        const taken = takeContent(each, contents, { known: stateAt(saved?.reads, i, each.name), checkStop, input });
        if (taken) pending.push(taken);
      });
    } catch (error) {
      void Promise.allSettled(pending);
      throw error;
    }
    if (saved?.status === 'done') {
      this.#outputs.forEach((output, i) => {
        const state = this.#outputState(output, stateAt(saved.writes, i, output.name));
        if (state instanceof Promise) pending.push(state.then((own) => void (writes[i] = own)));
        else writes[i] = state;
      });
    }
    const finish = (): void => {
      if (this.#inputs.length > 0) this.#state.reads = this.#inputs.map(({ name, content }) => stateOf(name, content));
      if (writes.length > 0) this.#state.writes = writes;
      (this.#job.extras ??= {}).state = this.#state;
    };
    return pending.length > 0 ? Promise.all(pending).then(finish) : void finish();
  }

  /** An output that cannot be read counts as missing. If it cannot be replaced either, the job fails later. */
  #outputState({ name, path }: Output, known: FileState | undefined): FileState | Promise<FileState> {
    const withFiles = (content?: Content): FileState => ({ ...stateOf(name, content), files: known?.files });
    try {
      const content = known && this.#context.contents.of(path, { known, checkStop: this.#checkQuiet });
      if (!known && statOf(path)) return { path: name, hash: '?' };
      return content instanceof Promise ? content.then(withFiles, () => withFiles()) : withFiles(content);
    } catch {
      return withFiles();
    }
  }

  /** An earlier run may have been killed while it renamed the outputs. Edited files come last, so they tell. */
  async #recover(journal: Journal, prepared: OutcomeLine, edits: string[]): Promise<void> {
    const applied: string[] = [];
    for (const output of locate(edits, this.#context.settings.folder)) {
      const known = stateAt(prepared.writes, 0, output.name);
      if ((await this.#outputState(output, known)).hash === known?.hash) applied.push(output.name);
    }
    this.#checkQuiet();
    if (applied.length === edits.length) return journal.restore(prepared);
    if (applied.length === 0 || journal.settings.redo?.has(this.#job.id)) return;
    const rest = edits.filter((name) => !applied.includes(name));
    throw new FileError(
      'ERR_OUTPUT_CONFLICT',
      `An earlier run was killed after this job had edited ${applied.join(', ')}, but not ${rest.join(', ')}. Undo that edit, and run again.`,
    );
  }

  #ownedFiles(name: string): Set<string> {
    const lines = [this.#saved, this.#journal?.saved.preparedOf(this.#job.id)];
    return new Set(lines.flatMap((line) => stateAt(line?.writes, 0, name)?.files ?? []));
  }

  async #commit(staged: StagedOutputs, outcome: Done, value: Payload): Promise<void> {
    const [job, journal, { contents }] = [this.#job, this.#journal, this.#context];
    const checkStop = (): void => {
      if (job.forcedError) throw job.forcedError;
    };
    const paths = this.#outputs.map(({ path }) => path);
    const made = await Promise.all(staged.outputs.map((output) => this.#seal(output, checkStop)));
    const read = await Promise.all(this.#inputs.map((input) => contentRead(input, contents, paths, checkStop)));
    checkStop();
    const edited = this.#inputs.flatMap((input, i) => {
      const place = this.#edited?.get(input);
      if (place === undefined) return [];
      const before = read[i];
      if (!before) throw changedError(input.name);
      read[i] = made[place]?.content;
      return { before, output: staged.outputs[place], isChanged: before.hash !== read[i]?.hash };
    });
    const stateNow = (): JobState => ({
      reads: read.length > 0 ? read.map((content, i) => stateOf(this.#inputs[i].name, content)) : undefined,
      writes:
        made.length > 0
          ? made.map((own, i) => ({ ...stateOf(staged.outputs[i].name, own?.content), files: own?.files }))
          : undefined,
      after: this.#state.after,
    });
    // An edited file cannot be made again, so its new content and the journal's line reach the disk first.
    for (const { output } of edited) await syncToDisk(output);
    const edits = [...new Set(edited.filter(({ isChanged }) => isChanged).map(({ output }) => output.name))];
    if (edits.length > 0 || made.some((own) => own?.files))
      await journal?.prepare({ ...job.toSave(job.record(outcome), value), state: stateNow() }, edits);
    checkStop();
    for (const { output, before } of edited) {
      const stats = statOf(output.target);
      if (!stats || (stats.isFile() && !isUnwritten(before.stamp, stampOf(stats)))) throw changedError(output.name);
    }
    staged.commit([...new Set(edited.map(({ output }) => output))]);
    if (!journal) return;
    for (const [i, own] of made.entries()) if (own) this.#restamp(staged.outputs[i], own.content);
    (job.extras ??= {}).state = stateNow();
  }

  /** Without a journal, nothing needs the content. */
  async #seal(
    output: StagedOutput,
    checkStop: () => void,
  ): Promise<{ content: Content; files?: string[] } | undefined> {
    const { name, target, temporary } = output;
    try {
      const listing = this.#journal && (await sealedListingOf(output));
      const content =
        listing && (await this.#context.contents.ofListing(temporary, listing, { known: undefined, checkStop }));
      await checkOwned(name, target, () => this.#ownedFiles(name));
      return content && { content, files: listing.isFolder ? listing.files.map((file) => file.name) : undefined };
    } catch (error) {
      checkStop();
      throw fileErrorOf(`write ${name}`, error);
    }
  }

  /** A rename changes a file's status time. */
  #restamp({ path }: StagedOutput, content: Content): void {
    const stats = statOf(path);
    const stamp = stats?.isFile() ? stampOf(stats) : content.stamp;
    if (isUnwritten(content.stamp, stamp)) content.stamp = stamp;
    this.#context.contents.add(path, content);
  }
}
