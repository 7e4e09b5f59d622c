// The `bosswork` command: its subcommands, and its exit status.
import { Argument, Command, CommanderError } from 'commander';
import { codeOf, UsageError } from '../core/errors.js';
import { ownVersion } from '../core/installation.js';
import { nameFlags } from '../core/option-names.js';
import { completionScript } from './completion.js';
import { printError, usageLine } from './errors.js';
import { exit } from './exit.js';
import { compact, report, results, showStatus } from './journal/commands.js';
import { addCompactFlags, addReportFlags, addResultsFlags, addStatusFlags } from './journal/flags.js';
import { printToStdout } from '../output/sink.js';
import { type RunArguments, splitArguments } from './run/arguments.js';
import { addRunFlags, type RunFlags } from './run/flags.js';
import { run } from './run/run.js';
import { addCtlFlags, ctl } from './service/ctl.js';
import { addServeFlags } from './service/flags.js';
import type { serve } from './service/serve.js';
import { addWorkFlags, work } from './work.js';

const COULD_NOT_RUN = 2;

const EXAMPLES = `Examples:
  bosswork run urls.txt --worker fetch.ts > results.jsonl
  find . -name '*.log' | bosswork run --command 'gzip {}'
  bosswork serve app.js -j 4 --pid-file app.pid
`;

/** Without the choices and defaults that commander would add. */
const descriptionOnly = ({ description }: { description: string }): string => description;

let status = 0;
/** The help or the version, which commander writes in pieces. */
let commanderOutput = '';

const program = new Command('bosswork')
  .description('A prefork job pool: every job settles exactly once, and no process is left behind.')
  .version(ownVersion())
  .addHelpText('before', EXAMPLES)
  .configureOutput({ writeOut: (text) => (commanderOutput += text), outputError: () => undefined })
  .configureHelp({ optionDescription: descriptionOnly, argumentDescription: descriptionOnly })
  .exitOverride();

/** Wraps an action so that its return value becomes the exit status. */
const withExitStatus =
  <Args extends unknown[]>(act: (...args: Args) => Promise<number>) =>
  async (...args: Args): Promise<void> =>
    void (status = await act(...args));

const command = (name: string, description: string): Command => program.command(name).description(description);

let runArguments: RunArguments = { rest: [], sources: [], words: [], flagsAfterValues: [] };
const runCommand = addRunFlags(command('run', 'Run a job for each record of the files.')).action(
  withExitStatus((files: string[], flags: RunFlags) => run(files, flags, runArguments)),
);
addStatusFlags(command('status', 'Show how far a batch is, and what has failed.')).action(withExitStatus(showStatus));
addResultsFlags(command('results', 'Print the records or inputs in a journal.')).action(withExitStatus(results));
addReportFlags(command('report', 'Write a journal as one HTML page.')).action(withExitStatus(report));
addCompactFlags(command('compact', 'Shrink a journal to the last outcome of each job.')).action(
  withExitStatus(compact),
);
addWorkFlags(command('work', 'Run the jobs of a queue on this machine.')).action(withExitStatus(work));
addServeFlags(command('serve', 'Keep long-lived workers running.')).action(
  withExitStatus(async (...args: Parameters<typeof serve>) => (await import('./service/serve.js')).serve(...args)),
);
addCtlFlags(command('ctl', 'Control a running service or batch.')).action(withExitStatus(ctl));
command('completion', 'Print the completion script for a shell.')
  .addArgument(new Argument('<shell>', 'bash or zsh').choices(['bash', 'zsh']))
  .addHelpText('before', 'Examples:\n  source <(bosswork completion bash)\n')
  .action((shell: string) => printToStdout(completionScript(program, shell)));

const [name, ...args] = process.argv.slice(2);
// A service's config file has the names of the options.
if (name !== 'serve') nameFlags();

/** The error to print: what a command line of GNU parallel must change, or else `error` with its fix. */
async function explained(error: unknown): Promise<unknown> {
  const { adviceForCommandLine, adviceWithoutRun } = await import('./run/other-command-line.js');
  const lacksRun = error instanceof CommanderError && !program.commands.some((each) => each.name() === name);
  const lines = lacksRun
    ? adviceWithoutRun([name, ...args], runCommand)
    : adviceForCommandLine(runArguments, runCommand);
  if (lines.length > 0) return new UsageError(lines.join('\n'));
  if (error instanceof CommanderError) error.message = usageLine(error.message, runArguments.flagsAfterValues);
  return error;
}

async function perform(): Promise<void> {
  try {
    if (name === 'run') runArguments = splitArguments(args, runCommand);
    await program.parseAsync(name === 'run' ? [...process.argv.slice(0, 3), ...runArguments.rest] : process.argv);
  } catch (error) {
    if (!(error instanceof CommanderError && error.exitCode === 0)) throw error;
    await printToStdout(commanderOutput);
  }
}

try {
  await perform();
} catch (error) {
  status = COULD_NOT_RUN;
  if (codeOf(error) !== 'commander.help') printError(await explained(error).catch(() => error));
}
void exit(status);
