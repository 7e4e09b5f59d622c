// A batch that is ready to be run, or to be shown by a dry run.
import { messagePrinter } from '../display/messages.js';
import type { ReadReporter } from '../jobfile/reporter.js';
import type { Tagger } from '../output/tag.js';
import { CommandForm } from './command-form.js';
import { inputOf } from './input/input.js';
import { JobSource } from './job-source.js';
import type { BatchOptions } from './options.js';
import type { Redo } from './redo.js';

export interface Batch {
  options: BatchOptions;
  form: CommandForm;
  source: JobSource;
  reporter: ReadReporter;
  redo?: Redo;
}

/** Throws if the command does not fit the shell or the input. `verbose` prints what is detected in job files. */
export function openBatch(options: BatchOptions, verbose: boolean | undefined): Batch {
  const reporter = messagePrinter({ asJson: options.logsOnly, verbose });
  const form = new CommandForm(options, reporter);
  const source = new JobSource(inputOf(options, form, reporter), (jobs) => form.inspect(jobs));
  return { options, form, source, reporter };
}

/** Looks up the jobs of `--redo` in the journal. Throws if it cannot tell which they are. */
export async function withRedo(batch: Batch): Promise<Batch> {
  const { redo, pool } = batch.options;
  if (!redo || pool.journal === undefined) return batch;
  return {
    ...batch,
    redo: new (await import('./redo.js')).Redo(batch.options, batch.form.shape.tabular, pool.journal),
  };
}

export const loadTagger = async ({ options, form }: Batch): Promise<Tagger | undefined> =>
  options.results.tag ? new (await import('../output/tag.js')).Tagger(form.shape) : undefined;
