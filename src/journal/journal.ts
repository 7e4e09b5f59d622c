// An open journal: numbers jobs, gives back saved results, and appends new ones.
import { dirname, relative } from 'node:path';
import { system } from '../os/system.js';
import { onProcess } from '../util/process-events.js';
import { Timer } from '../util/clock.js';
import { encode, type Payload, sizeOf } from '../codec/codec.js';
import {
  type DroppedLine,
  fingerprintOf,
  type GroupLine,
  hashOf,
  headerLine,
  type JobToSave,
  numbersLine,
  type OutcomeLine,
  outcomeLine,
  type RunLine,
} from './format.js';
import type { GroupIdentity } from './groups/group-job.js';
import { InputNumbers } from './groups/input-numbers.js';
import { hasNewStamps, type JobState } from './job-state.js';
import { failure, JournalFile, type OpenJournalFile } from './journal-file.js';
import { LIVE_INTERVAL, LiveCounter } from './live-status.js';
import { MismatchWarnings, saltedHashOf } from './mismatch.js';
import { checkOwner } from './owner.js';
import type { PoolRun } from './pool-run.js';
import { type SavedOutcome, savedOutcomeOrReason } from './resume-policy.js';
import { SavedJobs } from './saved-jobs.js';
import { type JournalSettings, MAX_AUTO_DATA } from './settings.js';

const SYNC_EVERY = 1000;
const NUMBERS_PER_LINE = 1000;
const FLUSH_FROM = 1024 * 1024;

/** What a pool has done with the journal before it opens it again. */
export interface PoolHistory {
  isFirstRun: boolean;
  /** The numbers of its inputs. */
  readonly inputs: Set<number>;
  readonly run: PoolRun;
}

/** What a job is known by, besides its data. */
interface JobKey {
  handler: string;
  identity?: string;
  revision?: string;
  needs?: unknown;
}

export class Journal {
  /** Sets it apart from an earlier journal at the same path. */
  readonly id: string;
  readonly settings: JournalSettings;
  readonly saved: SavedJobs;
  readonly mismatch: MismatchWarnings;
  readonly inputs: InputNumbers;
  readonly #file: OpenJournalFile;
  readonly #run: PoolRun;
  readonly #timer = new Timer(() => this.#sync());
  readonly #liveTimer = new Timer(() => this.#publish());
  readonly #unhook: () => void;
  readonly #live: LiveCounter;
  readonly #beforeUnlock: (() => void) | undefined;
  /** False if the settings say so, and from the moment that others can read the file. */
  #keepsData: boolean;
  #lastId: number;
  /** The total that the file has. */
  #total: number | undefined;
  #needsColumns = true;
  /** Fingerprints of the newest numbers, and outcome lines, that are not in the file yet. */
  #numbered: string[] = [];
  #unwritten = '';
  /** The last job's revision, and what is saved for it. */
  #revision: { own: string | undefined; saved: string } | undefined;

  /** Throws if the file cannot be used, and leaves it as it was. A later fault goes to `onError`, once. */
  constructor(
    path: string,
    settings: JournalSettings,
    { isFirstRun, inputs, run }: PoolHistory,
    onError: (error: Error) => void,
  ) {
    this.settings = settings;
    this.#run = run;
    this.#keepsData = settings.data !== 'none';
    this.#live = new LiveCounter(settings);
    let file: OpenJournalFile | undefined;
    try {
      this.#file = file = settings.openFile?.(path) ?? new JournalFile(path, onError);
      this.saved = new SavedJobs(file);
      this.id = this.saved.header?.id ?? crypto.randomUUID();
      file.begin(this.saved.validLength, this.#firstLines());
    } catch (error) {
      file?.close();
      throw failure('open', path, error);
    }
    this.#lastId = this.saved.lastId;
    this.saved.warnOfDamage(this.saved.damage.unrepaired);
    this.#drop([...this.saved.unidentified()]);
    this.mismatch = new MismatchWarnings(path, this.saved, isFirstRun, settings);
    this.inputs = new InputNumbers(this.saved.inputs, inputs);
    if (isFirstRun && settings.workerData !== undefined) this.mismatch.checkWorkerData(settings.workerData);
    this.#checkPrivate();
    this.#timer.start(SYNC_EVERY);
    this.#liveTimer.start(LIVE_INTERVAL);
    this.#unhook = onProcess('exit', () => this.close(false));
    this.#beforeUnlock = settings.onOpen?.(file.realPath);
  }

  /** The id of a job: the one that it had before, or a new one. `data` is undefined if it could not be serialized. */
  assignId(
    { handler, identity, revision, needs }: JobKey,
    data: Payload | undefined,
    group?: GroupIdentity | 'whole',
  ): number {
    if (typeof group === 'object' && 'id' in group) {
      this.mismatch.onSavedJob();
      this.#run.claim(group.id);
      return group.id;
    }
    const id =
      (identity === undefined && !needs && this.saved.findByData(handler, data, this.revisionOf(revision))) ||
      this.#idByFingerprint(handler, identity === undefined ? data : JSON.stringify(identity));
    const isSaved = id <= this.saved.index.last;
    if (isSaved) {
      this.saved.claim(id);
      this.#run.claim(id);
    }
    if (data === undefined) return id;
    if (isSaved || (typeof group === 'object' && group.replaces.length > 0)) this.mismatch.onSavedJob();
    else this.mismatch.onNewJob(group !== undefined);
    if (typeof group === 'object') {
      const { records, input, source } = group;
      // An equal group that is done keeps its line, which may be of another input.
      const isListed = this.saved.outcomes.statusOf(id) === 'done' && this.saved.groupOf(id)?.records;
      if (!isListed) this.#queueLine({ status: 'group', id, input, source, records });
      this.#drop(group.replaces.filter((other) => !this.saved.index.isClaimed(other)));
    } else if (group && !isSaved) this.#queueLine({ status: 'group', id });
    return id;
  }

  /** What is saved for a job with this revision of its own. It is a fingerprint, since the text may be private. */
  revisionOf(own: string | undefined): string | undefined {
    const { revision } = this.settings;
    if (own === undefined && revision === undefined) return undefined;
    if (!this.#revision || this.#revision.own !== own)
      this.#revision = { own, saved: hashOf('revision', JSON.stringify([revision, own])) };
    return this.#revision.saved;
  }

  /** Undefined if the job must run. Throws if its saved value cannot be deserialized. */
  savedOutcomeOf(id: number, revision: string | undefined, state: JobState | undefined): SavedOutcome | undefined {
    const saved = savedOutcomeOrReason(id, this.saved, this.settings, this.revisionOf(revision), state);
    if (typeof saved === 'string') return void this.settings.onRun?.(id, saved);
    const { line } = saved;
    if (line.status === 'failed') return saved;
    // New stamps spare the next run from hashing the same files.
    if ((state && hasNewStamps(line, state)) || this.saved.outcomes.statusOf(id) === 'failed')
      this.#queueLine({ ...line, ...state });
    return saved;
  }

  /** Makes an outcome of a `prepared` line whose outputs have been renamed. */
  restore(prepared: OutcomeLine): void {
    const line: OutcomeLine = { ...prepared, status: 'done', edits: undefined };
    this.saved.restore(line);
    this.#queueLine(line);
  }

  /** Takes back a saved outcome, at once. */
  withdraw(id: number): void {
    this.#drop([id]);
    this.flush();
  }

  /** A job has been settled with its saved outcome. */
  countResumed(): void {
    this.#live.resumed++;
  }

  append(job: JobToSave): void {
    const { record, state } = job;
    this.#live.worked++;
    if (this.#needsColumns && record.attempts > 0) this.#queueColumns();
    this.#queue(outcomeLine(this.#keptOf(job), record.status === 'failed' ? this.#failureFields(job) : state));
  }

  /**
   * Saves what a job's outputs will be before they are renamed, since a folder must be known as the job's own, and an
   * edit must not be made twice. Resolves once that is on the disk.
   */
  async prepare(job: JobToSave, edits: string[]): Promise<void> {
    this.#queue(
      outcomeLine(this.#keptOf(job), { ...job.state, edits: edits.length > 0 ? edits : undefined }, 'prepared'),
    );
    this.flush();
    await this.#file.synced();
  }

  /** Writes the buffered lines to the file, so that they survive a crash of this process. */
  flush(): void {
    this.#queueNumbers();
    const text = this.#unwritten;
    this.#unwritten = '';
    // Claims alone wait for the timer, or a resume with `onResult` would write a line for each job.
    if (text !== '') this.#file.append(this.#run.takeClaims() + text);
  }

  /** `finished` says that every job of the input has an outcome. */
  close(finished: boolean): void {
    if (this.#file.isClosed) return;
    this.#queueLine({ status: 'ended', at: Date.now(), finished, total: this.settings.total() });
    this.flush();
    this.#timer.stop();
    this.#liveTimer.stop();
    this.#unhook();
    this.#file.close(this.#beforeUnlock);
  }

  #keptOf({ record, value, data, revision }: JobToSave): Omit<JobToSave, 'state'> {
    const failed = record.status === 'failed';
    const keeps = this.#keepsData && (failed || this.settings.data === 'all' || sizeOf(data ?? '') <= MAX_AUTO_DATA);
    if (failed) value = keeps ? encode(this.settings.outputOf?.(record)) : '';
    return {
      record,
      value,
      data: keeps ? data : undefined,
      revision: this.revisionOf(revision),
      keepsErrors: this.#keepsData,
    };
  }

  /** A failure replaces the job's outcome, but not its outputs, and without an attempt none of its work. */
  #failureFields({ record: { id, attempts }, state }: JobToSave): Partial<OutcomeLine> {
    const last = this.saved.lastAttemptOf(id);
    if (attempts === 0 && last?.status === 'done') return { before: last };
    const folders = last?.writes?.filter(({ files }) => files);
    return { reads: state?.reads, writes: folders?.length ? folders : undefined, after: state?.after };
  }

  #idByFingerprint(handler: string, data: Payload | undefined): number {
    // No value is serialized as '?'.
    const fingerprint = fingerprintOf(handler, data ?? '?');
    const savedId = this.saved.find(fingerprint, handler, data);
    if (savedId) return savedId;
    this.#lastId++;
    if (this.#numbered.push(fingerprint) === NUMBERS_PER_LINE) this.#queue('');
    return this.#lastId;
  }

  /** Throws if the journal belongs to another module, command or queue. */
  #firstLines(): string {
    const { owner: given, input, workerData } = this.settings;
    const { path, realPath } = this.#file;
    const owner = 'module' in given ? { ...given, relative: relative(dirname(realPath), given.module) } : given;
    const isChanged = this.saved.owner !== undefined && checkOwner(path, this.saved.owner, owner, this.settings);
    const at = Date.now();
    const started: RunLine = {
      status: 'started',
      at,
      input,
      owner: isChanged ? owner : undefined,
      workerData: workerData === undefined ? undefined : saltedHashOf(workerData),
      damaged: this.saved.damage.lines || undefined,
      ...this.#run.begin(at, this.saved.header ? this.saved.header.id : this.id, this.saved.lastRun),
    };
    return `${this.saved.header ? '' : headerLine(owner, this.id)}${JSON.stringify(started)}\n${this.#run.takeClaims()}`;
  }

  #drop(ids: number[]): void {
    const withOutcome = ids.filter((id) => this.saved.outcomes.lengthOf(id) > 0);
    for (const id of withOutcome) this.saved.drop(id);
    if (withOutcome.length > 0) this.#queueLine({ status: 'dropped', ids: withOutcome });
  }

  #checkPrivate(): void {
    const advice = this.#keepsData && system.howToMakePrivate(this.#file.descriptor, this.#file.path);
    if (!advice) return;
    this.#keepsData = false;
    this.settings.onShared?.(
      `Others can read the journal ${this.#file.path}, so the jobs' data is not kept in it. To keep it, ${advice}.`,
    );
  }

  #publish(): void {
    // A run that is killed has no last line to give its total.
    const total = this.settings.total();
    if (total !== this.#total) this.#queueLine({ status: 'counted', total: (this.#total = total) });
    this.#unwritten += this.#run.takeClaims();
    this.flush();
    this.#file.publish(JSON.stringify(this.#live.statusOf(this.settings.data !== 'none')));
    this.#liveTimer.start(LIVE_INTERVAL);
  }

  /** An object puts keys such as `2020` first, so a row's data does not tell the order of its cells. */
  #queueColumns(): void {
    this.#needsColumns = false;
    const names = this.settings.columns?.();
    if (this.#keepsData && names?.some((name) => /^\d+$/.test(name))) this.#queueLine({ status: 'columns', names });
  }

  #queueLine(line: RunLine | GroupLine | DroppedLine | OutcomeLine): void {
    this.#queue(`${JSON.stringify(line)}\n`);
  }

  #queueNumbers(): void {
    if (this.#numbered.length === 0) return;
    const from = this.#lastId - this.#numbered.length + 1;
    this.#run.addNumbered(from, this.#lastId);
    this.#unwritten += numbersLine(from, this.#numbered);
    this.#numbered = [];
  }

  #queue(line: string): void {
    this.#queueNumbers();
    this.#unwritten += line;
    if (this.#unwritten.length >= FLUSH_FROM) this.flush();
  }

  #sync(): void {
    this.flush();
    this.#checkPrivate();
    this.#file.sync(() => this.#timer.start(SYNC_EVERY));
  }
}
