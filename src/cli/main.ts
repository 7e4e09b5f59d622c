#!/usr/bin/env node
import { once } from 'node:events';
import { constants } from 'node:os';
import { Command, CommanderError } from 'commander';
import { codeOf, InterruptedError, messageOf } from '../errors.js';
import { readJobs } from '../jobfile/read-jobs.js';
import { assemble, moduleKindOf } from '../pool/assemble.js';
import type { PoolOptions } from '../pool/options.js';
import { Reporter } from '../process/reporter.js';
import { recordLine } from './plain-json.js';
import { parseCount, parseDuration, parseWorkers } from './values.js';

async function* jobsOf(files: string[]): AsyncGenerator {
  for (const file of files.length > 0 ? files : ['-']) yield* readJobs(file);
}

async function run(files: string[], flags: PoolOptions & { ordered?: boolean }): Promise<void> {
  const kind = moduleKindOf(flags, { requires: 'default', output: 'stderr' });
  const { intake } = assemble(flags, kind, new Reporter(undefined));
  process.stdout.on('error', (error) => {
    process.exitCode = codeOf(error) === 'EPIPE' ? 141 : 2;
    intake.force();
  });
  try {
    for await (const record of intake.map(jobsOf(files), { ordered: flags.ordered ?? false })) {
      if (record.status === 'failed') process.exitCode ??= 1;
      if (record.status === 'skipped' || process.stdout.errored) continue;
      if (!process.stdout.write(recordLine(record))) await once(process.stdout, 'drain').catch(() => undefined);
    }
  } finally {
    await intake.close();
  }
}

const program = new Command('bosswork').exitOverride();
program
  .command('run')
  .argument('[files...]', 'job files; none or - reads stdin')
  .requiredOption('-w, --worker <file>', 'the worker module')
  .option('-j, --workers <n>', 'how many jobs run at once', parseWorkers)
  .option('--jobs-per-worker <n>', 'replace a worker after this many jobs', parseCount)
  .option('--timeout <duration>', 'fail a job that runs longer', parseDuration)
  .option('-k, --ordered', 'print in input order')
  .action(run);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) console.error(`bosswork: ${messageOf(error)}`);
  if (error instanceof InterruptedError) process.exitCode = 128 + constants.signals[error.signal];
  else process.exitCode = error instanceof CommanderError && error.exitCode === 0 ? 0 : 2;
}
