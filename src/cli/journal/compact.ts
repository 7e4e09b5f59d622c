// `bosswork compact`.
import { messagePrinter } from '../../display/messages.js';
import { compactJournal } from '../../journal/compact/compact.js';
import { printToStdout } from '../../output/sink.js';
import { formatCount, plural, printable } from '../../util/text.js';
import type { JournalFlag } from './flags.js';

export async function compactAndPrint(path: string, { lastRun }: JournalFlag): Promise<number> {
  const { kept, dropped, sizeBefore, sizeAfter, damaged, unknown } = await compactJournal(path, { lastRun });
  const { warn } = messagePrinter();
  if (damaged > 0)
    warn(`Removed ${plural(damaged, 'damaged or incomplete line')}. A job that has no other outcome runs again.`);
  if (unknown > 0) warn(`Kept ${plural(unknown, 'line')} that this version of bosswork does not know.`);
  const drop = lastRun ? `, and dropped ${formatCount(dropped)} that the last run did not have` : '';
  const sizes = `from ${formatCount(sizeBefore)} to ${formatCount(sizeAfter)} bytes`;
  await printToStdout(`Compacted ${printable(path)} ${sizes}. Kept ${plural(kept, 'job')}${drop}.\n`);
  return 0;
}
