// `bosswork run`: puts a run together from its flags, and turns its end into an exit status.
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { codeOf, UsageError } from '../../core/errors.js';
import { loggerFor } from '../log-flags.js';
import { CsvWriter } from '../output/csv-writer.js';
import { JsonWriter } from '../output/json-writer.js';
import { RawWriter } from '../output/raw-writer.js';
import { FileSink, type Sink, StdoutSink } from '../output/sink.js';
import type { Writer } from '../output/writer.js';
import { checkPoolFlags } from '../pool-flags.js';
import { screen } from '../screen.js';
import { localBackend, remoteBackend, usesQueue } from './backends.js';
import { BatchRun } from './batch-run.js';
import { Commands } from './commands.js';
import { dryRun } from './dry-run.js';
import { checkFileConflicts } from './file-conflicts.js';
import { readOptionsOf, type RunFlags } from './flags.js';
import { JobSource } from './job-source.js';
import { readReporterFor } from './read-reporter.js';

const STDOUT_CLOSED = 141;

function writerFor({ output = '', json }: RunFlags, sink: Sink): Writer {
  if (/\.csv$/i.test(output)) return new CsvWriter(sink);
  return json ? new JsonWriter(sink) : new RawWriter(sink, new JsonWriter(sink));
}

function statusOf(sink: Sink, signal: NodeJS.Signals | undefined, succeeded: boolean): number {
  if (signal) return 128 + constants.signals[signal];
  if (!sink.error) return succeeded ? 0 : 1;
  if (codeOf(sink.error.cause) === 'EPIPE') return STDOUT_CLOSED;
  throw sink.error;
}

export async function run(named: string[], flags: RunFlags): Promise<number> {
  const files = named.length > 0 ? named : ['-'];
  const remote = usesQueue(flags);
  if (!remote && (!flags.dryRun || flags.worker !== undefined)) checkPoolFlags(flags);
  if (/\.(xlsx?|ods|numbers)$/i.test(flags.output ?? '')) {
    throw new UsageError(
      `Cannot write ${flags.output} in a spreadsheet's own format. Name a .csv file, which it opens.`,
    );
  }
  checkFileConflicts(files, flags);
  const commands = new Commands(files, flags);
  const settings = {
    ...readOptionsOf(flags),
    reporter: readReporterFor(flags),
    forCommand: flags.command !== undefined,
  };
  const source = new JobSource(files, settings, (batch) => commands.inspect(batch));
  const typed = files.includes('-') && isatty(0);
  if (typed && !flags.quiet) screen.say('Reading jobs from the terminal, one per line. Ctrl-D ends them.');

  if (flags.dryRun) {
    const sink = new StdoutSink();
    const succeeded = await dryRun(source, commands.factory, sink).finally(() => sink.close());
    return statusOf(sink, undefined, succeeded);
  }

  const logger = loggerFor(flags, remote ? 'warn' : 'error');
  const showsProgress = screen.isTerminal && flags.progress && !flags.quiet && flags.workers !== 0 && !typed;
  const sink = flags.output === undefined || flags.output === '-' ? new StdoutSink() : new FileSink(flags.output);
  const parts = { flags, source, commands, sink, writer: writerFor(flags, sink), logger, showsProgress };
  const batch = new BatchRun({ ...parts, open: (options) => (remote ? remoteBackend : localBackend)(parts, options) });
  await batch.run().finally(() => commands.close());
  return statusOf(sink, batch.signal, batch.stats.failed === 0);
}
