// What `--tag` and `--line-buffer` combine with.
import { UsageError } from '../../core/errors.js';
import { flagForRecords } from '../../output/formats.js';
import type { RunFlags } from './flags.js';

export function checkLineFlags(flags: RunFlags, remote: boolean): void {
  if (!flags.tag && !flags.lineBuffer) return;
  const name = flags.lineBuffer ? '--line-buffer' : '--tag';
  const other = flags.worker === undefined ? flagForRecords(flags) : '--worker';
  if (other) {
    throw new UsageError(
      `${name} does not work with ${other}, which prints a record for each job in place of a command's lines. Give one of them.`,
    );
  }
  if (flags.lineBuffer && remote)
    throw new UsageError(
      "--line-buffer does not work with a queue: a node sends a command's output when it has ended. Leave it out.",
    );
}
