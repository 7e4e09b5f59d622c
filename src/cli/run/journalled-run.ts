// What a run with `--journal` does for `bosswork status` and `bosswork ctl`.
import type { Commands } from '../../batch/commands.js';
import type { ReadReporter } from '../../jobfile/reporter.js';
import type { JournalSettings } from '../../journal/settings.js';
import type { PoolControl } from '../../pool/extensions.js';
import type { RunFlags } from './flags.js';
import type { JobSource } from '../../batch/job-source.js';
import { journalSettingsOf } from './journal-flags.js';
import { listenBeside } from '../../batch/run-control.js';
import type { RunStats } from '../../display/run-stats.js';

/** Milliseconds between checks of the rate. */
const CHECK_INTERVAL = 250;
/** Jobs per check from which reading the input a second time would slow the run. It then waits this many milliseconds. */
const FAST = { jobs: 2000, delay: 15_000 };

interface Parts {
  flags: RunFlags;
  source: JobSource;
  commands: Commands;
  reporter: ReadReporter;
}

/** Finds the total, from which `status` gets the time left. */
export function countSoon(source: JobSource, stats: RunStats): void {
  let [before, slowChecks] = [0, 0];
  void source.count({ rereads: false });
  const timer = setInterval(() => {
    const ended = stats.done + stats.failed;
    slowChecks = ended - before < FAST.jobs ? slowChecks + 1 : 0;
    before = ended;
    if (slowChecks < 6 && (stats.elapsed < FAST.delay || stats.worked === 0)) return;
    clearInterval(timer);
    void source.count();
  }, CHECK_INTERVAL).unref();
}

export function journalSettingsFor(
  parts: Parts,
  control: () => PoolControl,
  stop: () => void,
): Partial<JournalSettings> {
  const { flags, source, commands, reporter } = parts;
  const warn = (message: string): void => void (flags.quiet || reporter.warn(message));
  return {
    ...journalSettingsOf(flags),
    total: () => source.total,
    onRecount: (change) => source.recount(change),
    hasOutput: commands.factory && ((value) => commands.hasSpoolFiles(value)),
    warn: (message) => reporter.warn(message),
    columns: () => commands.shape.columns,
    outputOf: (record) => commands.failedOutputToKeep(record),
    onShared: flags.journalData === 'all' ? (message) => reporter.warn(message) : warn,
    onOpen: (path) => {
      commands.onJournalOpen(path);
      return listenBeside(path, { control: control(), inline: flags.workers === 0, stop }, warn);
    },
  };
}
