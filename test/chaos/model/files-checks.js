// The promises about files, `after` and resuming. Like those of checks.js, each is about one job of one boss.
import { isDeepStrictEqual as isSame } from 'node:util';
import { filesOf, halvesOf, isJournalled } from './files-plan.js';

export const valueOf = ({ count }, name) =>
  count === undefined ? name : Array.from({ length: count }, (_, i) => `${name}#${i}`);

const isDone = ({ result }) => result?.status === 'done';
const wholeOf = ({ data }, { name }) => filesOf(data.writes).map(() => halvesOf(name).join(''));

/**
 * Adds what a job's files held before and after its boss, and its `basis`: all that makes it run again if it differs,
 * apart from its outputs. An input changes only between bosses, or before the job starts, so its last text counts.
 */
export function withFiles(jobs, { mix }, disk, earlier) {
  const byNumber = new Map(jobs.map((job) => [job.n, job]));
  for (const job of jobs) {
    const { n, data, revision, after = [] } = job;
    const [reads, writes] = [filesOf(data.reads), filesOf(data.writes)];
    const dependencies = after.map((each) => byNumber.get(each));
    const inputs = reads.map((file) => disk.after.get(file));
    const values = dependencies.map(({ result }) => result?.value);
    const made = dependencies.map((each) => filesOf(each.data.writes).map((file) => disk.after.get(file)));
    const ids = dependencies.map(({ result }) => result?.id);
    const isSameJob = (other) => other.n === n && (mix.features.includes('identity') || isSame(other.data, data));
    Object.assign(job, {
      dependencies,
      basis: { revision, inputs, values, made, ids },
      lacksInput: (data.reads ?? []).some((path) => !disk.paths.has(path)),
      before: writes.map((file) => disk.before.get(file)),
      outputs: writes.map((file) => disk.after.get(file)),
      past: mix.journal && isJournalled(job) ? earlier.filter(isSameJob) : [],
    });
  }
  return jobs;
}

/** Whether a job is as it was when the boss of `done` ended. */
const isUnchanged = (job, done) => isSame(job.basis, done.basis) && isSame(job.before, done.outputs);
const canRun = ({ dependencies, lacksInput }) => dependencies.every(isDone) && !lacksInput;

/** The job as an earlier boss has seen it done, unless it has changed, or a boss since then had a reason to run it. */
function savedOf(job) {
  const i = job.past.findLastIndex(isDone);
  const [done, since] = [job.past[i], job.past.slice(i + 1)];
  const isSaved = done && isUnchanged(job, done) && since.every((each) => !canRun(each) || isUnchanged(each, done));
  return isSaved ? done : undefined;
}

export const EACH_JOB_WITH_FILES = {
  'has the whole outputs of its last attempt if it is done, and else the old ones'(job) {
    const { result, attempts, before, outputs } = job;
    const isOld = isSame(outputs, before);
    const isNew = attempts.at(-1)?.did('return') && isSame(outputs, wholeOf(job, attempts.at(-1)));
    if (!result || result.status === 'left') return isOld || isNew;
    return isDone(job) && !result.resumed ? isNew : isOld;
  },

  'has its outputs in place when it settles': ({ result, outputs }) =>
    !result || result.status === 'left' || isSame(result.outputs, outputs),

  'gets paths with nothing at them, for each attempt': ({ attempts }) => attempts.every(({ found }) => !found),

  'starts only after what it comes after is done': ({ attempts, dependencies }) =>
    attempts.every(({ index }) => dependencies.every((each) => isDone(each) && each.result.index < index)),

  'gets the values and the files of what it comes after': ({ attempts, basis }) =>
    attempts.every(({ after, inputs }) => isSame([after, inputs], [basis.values, basis.inputs])),

  'is neither run nor resumed without its inputs and dependencies': (job) =>
    canRun(job) || (job.attempts.length === 0 && !isDone(job)),

  'does not run again if it was done and nothing has changed'(job) {
    const { result, attempts } = job;
    const saved = savedOf(job)?.result;
    if ((saved || result?.resumed) && attempts.length > 0) return false;
    if (!saved || !result || result.status === 'skipped' || !canRun(job)) return true;
    // It may be aborted while it waits for its dependencies, or while its files are compared.
    if (result.code === 'ERR_JOB_ABORTED') return result.attempts === 0;
    return isSame([result.resumed, result.id, result.value], [true, saved.id, saved.value]);
  },

  'runs again if its data, revision, inputs, outputs or dependencies have changed'(job) {
    const { result, past, data, before } = job;
    if (!result?.resumed) return true;
    // An attempt that a kill has cut short leaves the saved outputs, and those are good again once an edit is undone.
    const ran = past.filter(({ attempts }) => attempts.length > 0);
    const candidates = ran.filter((_, i) => ran.slice(i + 1).every((later) => data.writes && !later.result));
    return candidates.some(({ attempts, basis }) => {
      const last = attempts.at(-1);
      const saved = [valueOf(data, last.name), basis, wholeOf(job, last)];
      return last.did('return') && isSame([result.value, job.basis, before], saved);
    });
  },
};
