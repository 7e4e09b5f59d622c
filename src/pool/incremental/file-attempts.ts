// Runs in the boss: gives each attempt of a job temporary paths, and renames the outputs of the one that is done.
import type { Payload } from '../../codec/codec.js';
import type { JobError, Outcome } from '../../core/result.js';
import type { Content } from '../../files/contents.js';
import { FileError, fileErrorOf } from '../../files/file-error.js';
import { isUnwritten, stampOf } from '../../files/listing.js';
import { statOf } from '../../files/paths.js';
import {
  checkOwned,
  type Output,
  sealedListingOf,
  type StagedOutput,
  StagedOutputs,
  syncToDisk,
} from '../../files/staged-outputs.js';
import type { JobState } from '../../journal/job-state.js';
import type { Journal } from '../../journal/journal.js';
import type { AttemptFiles, PoolJob } from '../queue/job.js';
import { type FileContext, stateOf } from './file-context.js';
import { contentRead, type Input, noteStart } from './job-inputs.js';

/** What was found out about a job before it entered the backlog. */
export interface FilePlan {
  readonly inputs: Input[];
  readonly outputs: Output[];
  /** The inputs that are outputs too, each with its place among those. */
  readonly edited: Map<Input, number>;
  /** Whether the journal has it as done. */
  readonly wasDone: boolean;
  /** The hash of what it comes after. */
  readonly after: string | undefined;
  /** The files that the journal shows it has put in an output folder. */
  ownedFiles(name: string): Set<string>;
}

type Done = Outcome & { status: 'done' };

const changedError = (name: string): FileError =>
  new FileError('ERR_INPUT_CHANGED', `Something else changed ${name} while the job ran, so it was left as it is.`);

export class FileAttempts implements AttemptFiles {
  readonly #job: PoolJob;
  readonly #context: FileContext;
  readonly #plan: FilePlan;
  readonly #journal: Journal | undefined;
  #staged: StagedOutputs | undefined;

  constructor(job: PoolJob, context: FileContext, plan: FilePlan) {
    this.#job = job;
    this.#context = context;
    this.#plan = plan;
    this.#journal = context.host.journal();
  }

  get temporaryPaths(): string[] | undefined {
    return this.#staged?.outputs.map(({ temporary }) => temporary);
  }

  begin(): void {
    this.discard();
    this.#plan.inputs.forEach(noteStart);
    try {
      this.#staged = new StagedOutputs(this.#plan.outputs, this.#context.folders);
    } catch (error) {
      return this.#job.markFailed(error as JobError);
    }
    // If the boss is killed now, no output would show that the saved outcome is no longer the last.
    if (this.#plan.outputs.length === 0 && this.#plan.wasDone) this.#journal?.withdraw(this.#job.id);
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

  async #commit(staged: StagedOutputs, outcome: Done, value: Payload): Promise<void> {
    const [job, journal, { contents }] = [this.#job, this.#journal, this.#context];
    const checkStop = (): void => {
      if (job.forcedError) throw job.forcedError;
    };
    const paths = this.#plan.outputs.map(({ path }) => path).concat(this.#context.journalPaths);
    const made = await Promise.all(staged.outputs.map((output) => this.#seal(output, checkStop)));
    const read = await Promise.all(this.#plan.inputs.map((input) => contentRead(input, contents, paths, checkStop)));
    checkStop();
    const edited = this.#plan.inputs.flatMap((input, i) => {
      const place = this.#plan.edited.get(input);
      if (place === undefined) return [];
      const before = read[i];
      if (!before) throw changedError(input.name);
      read[i] = made[place]?.content;
      return { before, output: staged.outputs[place], isChanged: before.hash !== read[i]?.hash };
    });
    const stateNow = (oldFiles: (string[] | undefined)[] = []): JobState => ({
      reads: read.length > 0 ? read.map((content, i) => stateOf(this.#plan.inputs[i].name, content)) : undefined,
      writes:
        made.length > 0
          ? made.map((own, i) => ({
              ...stateOf(staged.outputs[i].name, own?.content),
              files: own?.files,
              oldFiles: oldFiles[i],
            }))
          : undefined,
      after: this.#plan.after,
    });
    // An edited file cannot be made again, so its new content and the journal's line reach the disk first.
    for (const { output } of edited) await syncToDisk(output);
    const edits = [...new Set(edited.filter(({ isChanged }) => isChanged).map(({ output }) => output.name))];
    if (journal && (edits.length > 0 || made.some((own) => own?.files))) {
      const state = stateNow(await this.#checkOwned(staged));
      await journal.prepare({ ...job.toSave(job.record(outcome), value), state }, edits);
    }
    // The steps above take time, in which someone may have put a file in a folder.
    await this.#checkOwned(staged);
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

  /** The files of each output that is a folder now. */
  #checkOwned({ outputs }: StagedOutputs): Promise<(string[] | undefined)[]> {
    const check = ({ name, target }: StagedOutput): Promise<string[] | undefined> =>
      checkOwned(name, target, () => this.#plan.ownedFiles(name)).catch((error: unknown) => {
        throw fileErrorOf(`write ${name}`, error);
      });
    return Promise.all(outputs.map(check));
  }

  /** Without a journal, nothing needs the content. */
  async #seal(
    output: StagedOutput,
    checkStop: () => void,
  ): Promise<{ content: Content; files?: string[] } | undefined> {
    const { name, temporary } = output;
    try {
      const listing = this.#journal && (await sealedListingOf(output));
      const content =
        listing && (await this.#context.contents.ofListing(temporary, listing, { known: undefined, checkStop }));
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
