// The flags of `bosswork run` that name the files of each job.
import type { Command } from 'commander';
import { UsageError } from '../../core/errors.js';
import { parseTextOrTemplate } from '../limit-flags.js';
import { repeatable } from '../values.js';

export interface FileFlags {
  reads?: string[];
  writes?: string[];
}

export const FILES_HELP = `--reads and --writes take placeholders. A command writes to {out}, which is
renamed on success; {out.1} is the second. With --journal, a done job runs
again only if its files or its revision have changed:
  --reads {} --writes 'out/{/.}.mp4' -c 'ffmpeg -i {} {out}' --journal j`;

export const addFileFlags = (command: Command): Command =>
  command
    .optionsGroup("A job's files:")
    .addOption(repeatable('--reads <path>', 'an input, as below; repeatable', parseTextOrTemplate))
    .addOption(repeatable('--writes <path>', 'an output, whole or absent; repeatable', parseTextOrTemplate));

export function checkFileFlags({ reads, writes }: FileFlags, remote: boolean): void {
  if (!remote || !(reads ?? writes)) return;
  throw new UsageError(
    `${reads ? '--reads' : '--writes'} does not work with a queue, whose jobs run on other machines. To run changed jobs again, use --revision.`,
  );
}
