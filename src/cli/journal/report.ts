// `bosswork report`.
import { randomUUID } from 'node:crypto';
import { accessSync, closeSync, constants, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UsageError } from '../../core/errors.js';
import { withJournal } from '../../journal/reader.js';
import { whyUnwritable } from '../../journal/unwritable.js';
import { system } from '../../os/system.js';
import { exitStatusOf, StdoutSink } from '../../output/sink.js';
import { checkNotOverwritten } from '../../batch/file-conflicts.js';
import type { ReportFlags } from './flags.js';
import { readBatch } from '../../report/batch.js';
import { pageOf } from '../../report/page.js';

function writingTo<Value>(path: string, act: () => Value): Value {
  try {
    return act();
  } catch (cause) {
    throw new UsageError(`Cannot write to ${path}: ${whyUnwritable(cause)}.`, { cause });
  }
}

/** The page holds the jobs' data, so it goes to a new file for its owner alone. An old page stays until that is whole. */
function replaceFile(path: string, page: string): void {
  const temporary = join(dirname(path), `.bosswork-${randomUUID()}`);
  try {
    const descriptor = system.openPrivate(temporary, 'wx');
    try {
      writeFileSync(descriptor, page);
    } finally {
      closeSync(descriptor);
    }
    renameSync(temporary, path);
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** Checks the path before a long journal is read. Returns a function that writes the page. */
function prepareFile(path: string): (page: string) => void {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory() || path.endsWith('/')) throw new Error('it names a folder');
  if (stats) accessSync(path, constants.W_OK);
  if (stats && !stats.isFile()) return (page) => writeFileSync(path, page);
  const target = stats ? realpathSync(path) : path;
  accessSync(dirname(target), constants.W_OK);
  return (page) => replaceFile(target, page);
}

export async function writeReport(path: string, { output, lastRun }: ReportFlags): Promise<number> {
  checkNotOverwritten(path, output);
  const writeFile = output === '-' ? undefined : writingTo(output, () => prepareFile(output));
  const page = pageOf(await withJournal(path, readBatch, { lastRun }));
  if (writeFile) {
    writingTo(output, () => writeFile(page));
    return 0;
  }
  const sink = new StdoutSink();
  sink.write(page);
  await sink.close();
  return exitStatusOf(sink);
}
