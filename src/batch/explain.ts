// `bosswork run --explain`. A real pool resumes the journal, so the reasons are those of a run. But its journal is
// read-only, and its executor skips every job.
import { encode } from '../codec/codec.js';
import { messageOf } from '../core/errors.js';
import { openReadOnly } from '../journal/read-only-file.js';
import type { JournalSettings } from '../journal/settings.js';
import { screen } from '../os/screen.js';
import type { Sink } from '../output/sink.js';
import { PoolCore } from '../pool/pool-core.js';
import { moduleFactoryOf } from '../pool/pool.js';
import type { Executor, PoolJob } from '../pool/queue/job.js';
import { spellBytes, withRawBytes } from '../util/bytes.js';
import { excerpt, formatCount, plural, printable } from '../util/text.js';
import { commandOwnerOf } from './backends.js';
import type { Batch } from './batch.js';
import { Commands } from './commands.js';
import { protectedFilesOf } from './file-conflicts.js';
import { jobText } from './job-text.js';
import { resumeSettingsFor } from './journalled-run.js';

/** The characters that are shown of a job of several records. */
const GROUP_EXCERPT = 100;

function skippingExecutor(onJob: (job: PoolJob) => void): Executor {
  const [ignore, resolved] = [(): void => undefined, (): Promise<void> => Promise.resolve()];
  return {
    ...{ concurrency: 1, readAhead: 1024, activity: () => [], stop: resolved, close: resolved },
    ...{ beforeDispatch: ignore, quiet: ignore, abort: ignore, abortAll: ignore },
    submit(job) {
      onJob(job);
      process.nextTick(() => {
        job.state = 'settled';
        job.group.settle(job, { status: 'skipped' });
      });
    },
  };
}

function ownerOf({ options, form }: Batch): Pick<JournalSettings, 'owner' | 'workerData'> {
  const { queue, pool } = options;
  if (queue) return { owner: { queue: queue.queue } };
  if (form.command) return { owner: commandOwnerOf(options, form.command) };
  const { module } = moduleFactoryOf({ ...pool, worker: pool.worker ?? '' });
  return { owner: { module }, workerData: encode(pool.workerData) };
}

/** Why a job that would run cannot, if so. */
function problemOf({ form }: Batch, job: PoolJob): string | undefined {
  if (job.forcedError) return job.forcedError.message;
  try {
    form.show(job.id, job.dataCopy());
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function nameOf({ form: { shape } }: Batch, job: PoolJob): string {
  const text = job.settings.identity ?? jobText(job.dataCopy(), shape.tabular);
  return (shape.chunking ?? shape.grouping) ? excerpt(text, GROUP_EXCERPT) : text;
}

/** Prints a line for each job that is not resumed. Returns whether all of those can run. */
export async function explain(batch: Batch, sink: Sink): Promise<boolean> {
  const { options, source, form, reporter, redo } = batch;
  const { journal = '', skipFailed, acceptChange, revision } = options.pool;
  const commands = new Commands(options, undefined);
  const [reasons, lines] = [new Map<number, string>(), new Map<number, string>()];
  let [total, running, failing] = [0, 0, 0];
  const executor = skippingExecutor((job) => {
    const problem = problemOf(batch, job);
    if (problem === undefined) running++;
    else failing++;
    const reason = problem === undefined ? reasons.get(job.id) : `would fail: ${problem}`;
    lines.set(job.id, `${printable(nameOf(batch, job))}\t${printable(reason ?? '')}\n`);
    reasons.delete(job.id);
  });
  const settings = { journal, skipFailed, acceptChange, revision, journalData: 'none', signals: false } as const;
  const core = new PoolCore(executor, settings, ownerOf(batch), {
    onRead: (id) => redo?.onRead(id),
    files: { protectedFiles: protectedFilesOf(options) },
    journal: {
      ...resumeSettingsFor(batch, commands),
      openFile: openReadOnly,
      onOpen: (path) => (commands.locateOutput(journal, path), () => undefined),
      onRun: (id, reason) => reasons.set(id, reason),
    },
  });
  for await (const { id } of core.map(source, { handler: options.handler, ...form.templates.jobOptions })) {
    const line = lines.get(id);
    total++;
    if (line === undefined) continue;
    lines.delete(id);
    sink.write(sink.isTerminal ? spellBytes(line) : withRawBytes(line));
    if (sink.error) return failing === 0;
    await sink.backpressure;
  }
  sink.flush();
  redo?.warnOfAbsent(reporter.warn);
  const failures = failing > 0 ? `, and ${formatCount(failing)} would fail without running` : '';
  if (!options.quiet && !options.logsOnly)
    screen.say(`${formatCount(running)} of ${plural(total, 'job')} would run${failures}.`);
  return failing === 0;
}
