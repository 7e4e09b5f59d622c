// What a run with `--journal` does for `bosswork status` and `bosswork ctl`.
import type { CommandOutput } from '../commands/result.js';
import type { RunStats } from '../display/run-stats.js';
import type { JournalSettings } from '../journal/settings.js';
import type { PoolControl } from '../pool/extensions.js';
import type { Batch } from './batch.js';
import type { Commands } from './commands.js';
import type { JobSource } from './job-source.js';
import { listenBeside } from './run-control.js';

/** Milliseconds between checks of the rate. */
const CHECK_INTERVAL = 250;
/** Jobs per check from which reading the input a second time would slow the run. It then waits this many milliseconds. */
const FAST = { jobs: 2000, delay: 15_000 };

/** Finds the total, from which `status` gets the time left. */
export function countSoon(source: JobSource, stats: RunStats): void {
  let [before, slowChecks] = [0, 0];
  void source.count({ rereads: false });
  const timer = setInterval(() => {
    const { ended } = stats;
    slowChecks = ended - before < FAST.jobs ? slowChecks + 1 : 0;
    before = ended;
    if (slowChecks < 6 && (stats.elapsed < FAST.delay || stats.worked === 0)) return;
    clearInterval(timer);
    void source.count();
  }, CHECK_INTERVAL).unref();
}

/** The settings that decide which jobs run, and warn if the journal does not fit. */
export function resumeSettingsFor(
  { options: { input }, form, reporter, redo }: Batch,
  commands: Commands,
): Partial<JournalSettings> {
  return {
    input: input.block ? 'blocks' : (input.read.chunk ?? input.maxArgs) ? 'groups' : undefined,
    hasOutput: form.command && ((value) => commands.hasSpoolFiles(value as CommandOutput)),
    redo: redo?.ids,
    warn: reporter.warn,
  };
}

export function journalSettingsFor(
  batch: Batch,
  commands: Commands,
  run: { control(): PoolControl; stop: () => void },
): Partial<JournalSettings> | undefined {
  const { options, source, form, reporter } = batch;
  const { pool } = options;
  const { journal } = pool;
  if (journal === undefined) return undefined;
  const warn = (message: string): void => void (options.quiet || reporter.warn(message));
  return {
    ...resumeSettingsFor(batch, commands),
    total: () => source.total,
    onRecount: (change) => source.recount(change),
    columns: () => form.shape.columns,
    outputOf: (record) => commands.failedOutputToKeep(record),
    onShared: pool.journalData === 'all' ? reporter.warn : warn,
    onOpen: (path) => {
      commands.onJournalOpen(journal, path);
      return listenBeside(path, { control: run.control(), inline: pool.workers === 0, stop: run.stop }, warn);
    },
  };
}
