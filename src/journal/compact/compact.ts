// Replaces a journal by one that has only the lines that still count. The old file stays as it is until the new one is
// whole and on the disk, so a kill at any moment leaves one or the other.
import * as fs from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { outputFolderOf } from '../../commands/run/spool-folder.js';
import { codeOf, messageOf } from '../../core/errors.js';
import { system } from '../../os/system.js';
import { now } from '../../util/clock.js';
import { ChangeDetector } from '../change-detector.js';
import { JournalError } from '../format.js';
import { COMPACTING } from '../live-run.js';
import { LIVE_INTERVAL } from '../live-status.js';
import { Lock } from '../lock.js';
import { openExisting } from '../reader.js';
import { checkIsJournal } from '../scan.js';
import { removeUnusedOutput } from '../unused-output.js';
import { type JobCounts, rewrite } from './rewrite.js';
import { type Source, Survey } from './survey.js';

/** How many milliseconds to wait on Windows, which does not replace a file while another process has it open. */
const RENAME_WAIT = 3000;

export interface Compaction extends JobCounts {
  /** Bytes. */
  sizeBefore: number;
  sizeAfter: number;
  /** Lines that were removed because they cannot be read, and lines of a later version, which were kept. */
  damaged: number;
  unknown: number;
}

function checkLastRun({ lastRun }: Survey, path: string): void {
  lastRun.checkRecorded(path);
  if (lastRun.finished && !lastRun.isDamaged) return;
  const problem = lastRun.finished ? 'has a damaged line' : 'did not finish';
  throw new JournalError(
    `The last run of the journal ${path} ${problem}, so its input may have had more jobs than it has recorded. Run the batch to its end first, or compact it without --last-run.`,
  );
}

/** With another owner or group, the same mode would let other people in. */
function copyAccess({ uid, gid, mode }: fs.Stats, descriptor: number): void {
  const own = fs.fstatSync(descriptor);
  if (own.uid !== uid || own.gid !== gid) fs.fchownSync(descriptor, uid, gid);
  if (own.mode !== mode) fs.fchmodSync(descriptor, mode & 0o7777);
}

function writeCopy(source: Source, survey: Survey, onlyLastRun: boolean, path: string): Compaction {
  const old = fs.fstatSync(source.descriptor);
  const descriptor = system.openPrivate(path, 'wx');
  try {
    const counts = rewrite(source, survey, onlyLastRun, descriptor);
    copyAccess(old, descriptor);
    fs.fsyncSync(descriptor);
    const { unknown, damaged } = survey.ignored;
    const sizes = { sizeBefore: old.size, sizeAfter: fs.fstatSync(descriptor).size };
    return { ...counts, ...sizes, unknown, damaged: damaged + Number(survey.length < old.size) };
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Writes the new journal to the lock's temporary path. The old one is closed afterwards. */
function prepare(path: string, realPath: string, lock: Lock, onlyLastRun: boolean): Compaction {
  let renewedAt = -Infinity;
  function onProgress(): void {
    if (now() - renewedAt < LIVE_INTERVAL) return;
    renewedAt = now();
    lock.renew(COMPACTING);
  }
  onProgress();
  // Opened for writing, since a rename would also replace a file that is read-only.
  const source = { descriptor: fs.openSync(realPath, 'r+'), path, onProgress };
  try {
    const changes = new ChangeDetector(source.descriptor, { path, realPath, claim: lock.claim });
    const survey = new Survey(source);
    if (!survey.header) throw new JournalError(`The journal ${path} is empty, so there is nothing to compact.`);
    if (onlyLastRun) checkLastRun(survey, path);
    const compaction = writeCopy(source, survey, onlyLastRun, lock.temporaryPath);
    if (!changes.find()) return compaction;
    throw new JournalError(
      `Another process changed the journal ${path} or its lock, so it was not compacted. Try again.`,
    );
  } finally {
    fs.closeSync(source.descriptor);
  }
}

const isHeldOpen = (error: unknown): boolean =>
  process.platform === 'win32' && ['EPERM', 'EACCES', 'EBUSY'].includes(String(codeOf(error)));

async function replace(temporary: string, path: string): Promise<void> {
  for (const deadline = now() + RENAME_WAIT; ; await sleep(50)) {
    try {
      return fs.renameSync(temporary, path);
    } catch (error) {
      if (!isHeldOpen(error) || now() > deadline) throw error;
    }
  }
}

function syncFolder(path: string): void {
  try {
    const descriptor = fs.openSync(path, 'r');
    try {
      fs.fsyncSync(descriptor);
    } finally {
      fs.closeSync(descriptor);
    }
  } catch {
    // Windows and some file systems cannot sync a folder.
  }
}

function whyFailed(cause: unknown): string {
  const code = String(codeOf(cause));
  if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(code)) return `the disk is full (${code}). Make room for a copy of it`;
  if (isHeldOpen(cause)) return 'it is read-only, or another program has it open. Close that, and try again';
  if (['EACCES', 'EPERM'].includes(code))
    return 'you may not replace it. Run this as a user who owns it and can write to it';
  return messageOf(cause);
}

/** With `lastRun`, it also drops the jobs that the last run did not have. If it throws, the journal is unchanged. */
export async function compactJournal(path: string, { lastRun = false }: { lastRun?: boolean }): Promise<Compaction> {
  const descriptor = openExisting(path);
  try {
    checkIsJournal(descriptor, path);
  } finally {
    fs.closeSync(descriptor);
  }
  try {
    const realPath = fs.realpathSync(path);
    const lock = new Lock(realPath);
    try {
      const compaction = prepare(path, realPath, lock, lastRun);
      await replace(lock.temporaryPath, realPath);
      // After a loss of power, the old journal must not come back without its output files.
      syncFolder(dirname(realPath));
      removeUnusedOutput(realPath, outputFolderOf(path, realPath).path);
      return compaction;
    } finally {
      fs.rmSync(lock.temporaryPath, { force: true });
      lock.release();
    }
  } catch (cause) {
    if (cause instanceof JournalError) throw cause;
    throw new JournalError(`Cannot compact the journal ${path}: ${whyFailed(cause)}. It is unchanged.`, { cause });
  }
}
