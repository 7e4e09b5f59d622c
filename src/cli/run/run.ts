// `bosswork run`: checks its flags, runs the batch, and turns its end into an exit status.
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { type BatchEnd, runBatch } from '../../batch/batch-run.js';
import { openBatch, withRedo } from '../../batch/batch.js';
import { dryRun } from '../../batch/dry-run.js';
import { checkFileConflicts } from '../../batch/file-conflicts.js';
import { screen } from '../../os/screen.js';
import { checkSupported } from '../../os/system.js';
import { openSink } from '../../output/formats.js';
import { exitStatusOf, type Sink, StdoutSink } from '../../output/sink.js';
import { loggerFor } from '../log-flags.js';
import { checkOutputFlags } from '../output-flags.js';
import { checkPoolFlags } from '../pool-flags.js';
import type { RunArguments } from './arguments.js';
import { batchOptionsOf } from './batch-options.js';
import { checkFileFlags } from './file-flags.js';
import type { RunFlags } from './flags.js';
import { checkJournalFlags, invocationOf } from './invocation.js';
import { checkLineFlags } from './line-flags.js';
import { refuseOtherForms, refuseOtherPlaceholders } from './other-flags.js';

// On a Windows console, Node reads Ctrl-D and Ctrl-Z as text, so no key ends the input.
const END_OF_TYPING = process.platform === 'win32' ? 'Ctrl-C ends the run.' : 'Ctrl-D ends them.';

function statusOf(sink: Sink, { signal, succeeded }: BatchEnd): number {
  // Lost output counts for more than a signal, except on a terminal, which fails every write once it has hung up.
  const outputStatus = signal && sink.isTerminal ? 0 : exitStatusOf(sink);
  if (signal) return 128 + constants.signals[signal];
  return outputStatus || (succeeded ? 0 : 1);
}

export async function run(named: string[], given: RunFlags, args: RunArguments): Promise<number> {
  refuseOtherForms(named, given);
  const invocation = invocationOf(named, args, given);
  const { files, flags } = invocation;
  if (flags.command !== undefined)
    checkSupported('commands', invocation.words ? 'A command' : flags.commands ? '--commands' : '--command');
  refuseOtherPlaceholders(flags);
  const isTyped = files.includes('-') && isatty(0);
  const options = batchOptionsOf(invocation, isTyped);
  const remote = options.queue !== undefined;
  if (!remote && (!flags.dryRun || flags.worker !== undefined)) checkPoolFlags(flags);
  checkOutputFlags(flags);
  checkJournalFlags(flags);
  checkFileFlags(flags, remote);
  checkLineFlags(flags, remote);
  checkFileConflicts(options);
  const batch = await withRedo(openBatch(options, flags.dryRun ?? flags.verbose));
  if (isTyped && !flags.quiet) screen.say(`Reading jobs from the terminal, one per line. ${END_OF_TYPING}`);

  if (flags.dryRun ?? flags.explain) {
    const print = flags.explain ? (await import('../../batch/explain.js')).explain : dryRun;
    const sink = new StdoutSink();
    return statusOf(sink, { succeeded: await print(batch, sink).finally(() => sink.close()) });
  }
  const logger = loggerFor(flags, remote ? 'warn' : 'error');
  const sink = openSink(flags);
  return statusOf(sink, await runBatch(batch, sink, logger));
}
