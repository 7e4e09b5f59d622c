// Runs in the boss: the files of one job before it runs. Takes their state for the resume policy, and checks that the job
// may replace its outputs.
import type { Content } from '../../files/contents.js';
import { FileError, fileErrorOf } from '../../files/file-error.js';
import { keyOf, statOf, targetOf } from '../../files/paths.js';
import { checkOwned, type Output } from '../../files/staged-outputs.js';
import type { OutcomeLine } from '../../journal/format.js';
import { type FileState, type JobState, stateAt } from '../../journal/job-state.js';
import type { Journal } from '../../journal/journal.js';
import type { Needs, PoolJob } from '../queue/job.js';
import { FileAttempts } from './file-attempts.js';
import { type FileContext, locate, stateOf } from './file-context.js';
import { checkExists, type Input, takeContent } from './job-inputs.js';

export class JobFiles {
  readonly #job: PoolJob;
  readonly #context: FileContext;
  readonly #journal: Journal | undefined;
  readonly #inputs: Input[];
  readonly #outputs: Output[];
  readonly #state: JobState;
  /** The last outcome of an attempt, which the journal has from an earlier run. */
  #saved: OutcomeLine | undefined;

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
    const edited = new Map<Input, number>();
    for (const input of targets.size > 0 ? this.#inputs : []) {
      const place = targets.get(keyOf(targetOf(input.path, folders)));
      if (place === undefined) continue;
      edited.set(input, place);
      if (!input.content)
        await takeContent(input, this.#context.contents, { known: undefined, checkStop: this.#checkQuiet });
    }
    const hasFiles = this.#outputs.length > 0 || (this.#journal && this.#inputs.length > 0);
    const wasDone = this.#saved?.status === 'done';
    if (!hasFiles && !wasDone) return;
    (this.#job.extras ??= {}).files = new FileAttempts(this.#job, this.#context, {
      inputs: this.#inputs,
      outputs: this.#outputs,
      edited,
      wasDone,
      after: this.#state.after,
      ownedFiles: (name) => this.#ownedFiles(name),
    });
  }

  readonly #checkQuiet = (): void => {
    if (this.#job.group.isQuiet) throw new Error('The run has stopped.');
  };

  #compare(journal: Journal, since: number): Promise<void> | undefined {
    const saved = (this.#saved = journal.saved.lastAttemptOf(this.#job.id));
    const { contents, journalPaths } = this.#context;
    const checkStop = this.#checkQuiet;
    const input = { since, outputs: this.#outputs.map(({ path }) => path).concat(journalPaths) };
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
    const states = lines.map((line) => stateAt(line?.writes, 0, name));
    return new Set([states[0]?.files, states[1]?.files, states[1]?.oldFiles].flatMap((files) => files ?? []));
  }
}
