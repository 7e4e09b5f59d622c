// What a journal saves of a job's files and dependencies. It is part of the format.
import { normalize } from 'node:path';

/** The hash of a file that is missing, or of an input that changed while the job ran. */
export const NO_CONTENT = '';

/** A file or folder that a job reads or writes. */
export interface FileState {
  /** As the user has spelled it. */
  path: string;
  hash: string;
  /** While its size, times and inode give this, the hash holds. Left out if the file was too fresh for that. */
  stamp?: string;
  /** For an output that is a folder: the files that the job has put there. */
  files?: string[];
  /** In a `prepared` line: the job's files that are there until the folder is renamed. */
  oldFiles?: string[];
}

/** What a job's outcome depends on and consists of, besides its data, revision and value. */
export interface JobState {
  reads?: FileState[];
  writes?: FileState[];
  /** One hash of the ids, values and outputs of the jobs that it comes after. */
  after?: string;
}

export const isSamePath = (a: string, b: string): boolean => a === b || normalize(`${a}/`) === normalize(`${b}/`);

/** The saved state of a path, which is most likely at the place `i`. */
export const stateAt = (states: FileState[] | undefined, i: number, path: string): FileState | undefined =>
  states?.[i]?.path === path ? states[i] : states && byPath(states).get(normalize(`${path}/`));

const indexes = new WeakMap<FileState[], Map<string, FileState>>();

function byPath(states: FileState[]): Map<string, FileState> {
  const index = indexes.get(states) ?? new Map(states.map((state) => [normalize(`${state.path}/`), state]));
  indexes.set(states, index);
  return index;
}

const differ = (saved: FileState[] = [], now: FileState[] = []): boolean =>
  saved !== now &&
  (saved.length !== now.length || now.some(({ path, stamp }, i) => stamp !== saved[i].stamp || path !== saved[i].path));

/** Whether files of the same content are described otherwise now. */
export const hasNewStamps = (saved: JobState, now: JobState): boolean =>
  differ(saved.reads, now.reads) || differ(saved.writes, now.writes);
