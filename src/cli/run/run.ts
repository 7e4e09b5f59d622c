// `bosswork run`: puts a run together from its flags, and turns its end into an exit status.
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { checkSupported } from '../../os/system.js';
import { loggerFor } from '../log-flags.js';
import { checkOutputFlags, openSink, writerFor } from '../output-flags.js';
import { exitStatusOf, type Sink, StdoutSink } from '../../output/sink.js';
import { checkPoolFlags } from '../pool-flags.js';
import { screen } from '../../os/screen.js';
import type { RunArguments } from './arguments.js';
import { localBackend, remoteBackend, usesQueue } from './backends.js';
import { BatchRun } from '../../batch/batch-run.js';
import { Commands } from '../../batch/commands.js';
import { dryRun } from '../../batch/dry-run.js';
import { checkFileConflicts } from '../../batch/file-conflicts.js';
import { readOptionsOf, type RunFlags } from './flags.js';
import { inputOf } from '../../batch/input/input.js';
import { invocationOf } from './invocation.js';
import { JobSource } from '../../batch/job-source.js';
import { refuseOtherForms, refuseOtherPlaceholders } from './other-flags.js';
import { checkJournalFlags } from './journal-flags.js';
import { checkLineFlags, loadTagger } from './line-flags.js';
import { readReporterFor } from './read-reporter.js';

// On a Windows console, Node reads Ctrl-D and Ctrl-Z as text, so no key ends the input.
const END_OF_TYPING = process.platform === 'win32' ? 'Ctrl-C ends the run.' : 'Ctrl-D ends them.';

function statusOf(sink: Sink, signal: NodeJS.Signals | undefined, succeeded: boolean): number {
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
  const remote = usesQueue(flags);
  if (!remote && (!flags.dryRun || flags.worker !== undefined)) checkPoolFlags(flags);
  checkOutputFlags(flags);
  checkJournalFlags(flags);
  checkLineFlags(flags, remote);
  checkFileConflicts(files, flags);
  const reporter = readReporterFor(flags);
  const commands = new Commands(invocation, reporter);
  const settings = {
    ...readOptionsOf(flags),
    reporter,
    // The nodes of a queue may run commands.
    forCommand: flags.command !== undefined || remote,
  };
  const source = new JobSource(inputOf(invocation, settings, commands), (batch) => commands.inspect(batch));
  const typed = files.includes('-') && isatty(0);
  if (typed && !flags.quiet) screen.say(`Reading jobs from the terminal, one per line. ${END_OF_TYPING}`);

  if (flags.dryRun) {
    const sink = new StdoutSink();
    const tagger = await loadTagger(flags, commands.shape);
    const succeeded = await dryRun(source, commands.factory, sink, tagger).finally(() => sink.close());
    return statusOf(sink, undefined, succeeded);
  }

  const logger = loggerFor(flags, remote ? 'warn' : 'error');
  const showsProgress = screen.isTerminal && flags.progress && !flags.quiet && flags.workers !== 0 && !typed;
  const sink = openSink(flags);
  const writer = writerFor(flags, sink, flags.command !== undefined);
  const parts = { flags, source, commands, sink, writer, logger, reporter, showsProgress };
  const batch = new BatchRun({ ...parts, open: (...rest) => (remote ? remoteBackend : localBackend)(parts, ...rest) });
  await batch.run().finally(() => commands.close());
  return statusOf(sink, batch.signal, batch.succeeded && batch.stats.workerErrors.outsideJobs.count === 0);
}
