#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { codeOf, messageOf } from '../errors.js';
import { loadPackage } from '../installation.js';
import { printable } from '../text.js';
import { exit } from './exit.js';
import { addRunFlags, type RunFlags } from './run/flags.js';
import { run } from './run/run.js';
import { screen } from './screen.js';

const COULD_NOT_RUN = 2;

const EXAMPLES = `Examples:
  bosswork run urls.txt --worker fetch.ts > results.jsonl
  find . -name '*.log' | bosswork run --command 'gzip {}'
`;

/** Errors with a code are about what was asked for, and get one line. Any other is a fault here, and gets its stack. */
function complain(error: unknown): void {
  const text = codeOf(error) === undefined && error instanceof Error ? (error.stack ?? '') : messageOf(error);
  const [first, ...rest] = text.trimEnd().split('\n').map(printable);
  screen.say(`${screen.paint('red', 'bosswork:')} ${first}`, ...rest.map((line) => `  ${line}`));
}

let status = 0;

const program = new Command('bosswork')
  .description('A prefork job pool: every job settles exactly once, and no process is left behind.')
  .version((loadPackage('../package.json') as { version: string }).version)
  .addHelpText('before', EXAMPLES)
  .configureOutput({ outputError: () => undefined })
  .configureHelp({ optionDescription: ({ description }) => description })
  .exitOverride();

addRunFlags(program.command('run').description('Run a job for each record of the files.')).action(
  async (files: string[], flags: RunFlags) => void (status = await run(files, flags)),
);

try {
  await program.parseAsync();
} catch (error) {
  status = error instanceof CommanderError && error.exitCode === 0 ? 0 : COULD_NOT_RUN;
  if (error instanceof CommanderError) {
    const [problem, guess = '(See --help.)'] = error.message.replace(/^error: /, '').split(/\n(?=\(Did you mean)/);
    error.message = /is invalid\./.test(problem) ? problem : `${problem.replace(/\.$/, '')}. ${guess.slice(1, -1)}`;
  }
  if (status !== 0 && codeOf(error) !== 'commander.help') complain(error);
}
exit(status);
