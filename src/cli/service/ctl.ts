// `bosswork ctl`.
import { Argument, type Command, Option } from 'commander';
import { closest } from '../../core/checks.js';
import { messageOf, UsageError } from '../../core/errors.js';
import { socketStateOf } from '../../os/posix/unix-socket.js';
import { checkSupported } from '../../os/system.js';
import { dumpLines, runningCount, sentence, statusLines } from '../../service/control/report.js';
import type { ProcessDump, Request, Status, StopResult } from '../../service/control/requests.js';
import { type Reply, sendRequest, socketBeside } from '../../os/control-socket.js';
import { readPidFile, seemsLive } from '../../service/keeper/pid-file.js';
import { withTimeout } from '../../util/clock.js';
import { plural, printable } from '../../util/text.js';
import { printError } from '../errors.js';
import type { RunRequest } from '../../batch/run-control.js';
import { printToStdout } from '../../output/sink.js';
import { screen } from '../../os/screen.js';
import { parseText, parseWorkers } from '../values.js';

const ACTIONS = ['status', 'reload', 'restart', 'scale', 'upgrade', 'dump', 'stop', 'kill', 'pause', 'resume'] as const;
type Action = (typeof ACTIONS)[number];

/** What other process managers call these actions. */
const SYNONYMS = new Map([
  ['list', 'status'],
  ['ls', 'status'],
  ['ps', 'status'],
  ['update', 'upgrade'],
  ['delete', 'stop'],
]);
/** Milliseconds to wait for the status that follows a restart or an upgrade. */
const STATUS_TIMEOUT = 3000;

export interface CtlFlags {
  control?: string;
  pidFile?: string;
  config?: string;
  journal?: string;
  json?: boolean;
  force?: boolean;
  wait: boolean;
  check?: boolean;
}

const EXAMPLES = `Examples:
  bosswork ctl status --pid-file app.pid
  bosswork ctl restart --control /run/app/control.sock
  bosswork ctl scale 8 --pid-file app.pid
  bosswork ctl pause --journal run.journal
`;

const REFERENCE = `
Actions, each of which is waited for:
  status    each worker's pid, generation, state, uptime and memory
  reload    reread the config, reopen the log, call each worker's reload
  restart   reread the config and replace the workers, with no downtime
  scale N   change the number of workers
  upgrade   replace the boss with the installed version, with no downtime
  dump      the stack and memory of each process
  stop      stop gracefully
  kill      stop at once

With --journal, for a live \`bosswork run\`: scale N, stop, and
  pause     start no more jobs, and let the running ones finish
  resume    start jobs again`;

function parseAction(text: string): Action {
  const action = ACTIONS.find((each) => each === text);
  if (action) return action;
  if (text === 'logs' || text === 'log')
    throw new UsageError(`ctl has no action '${text}'. Follow the service's --log-file with \`tail -F\`.`);
  const guess = SYNONYMS.get(text) ?? closest(text, [...ACTIONS]);
  throw new UsageError(
    `ctl has no action '${text}'. ${guess ? `Did you mean ${guess}?` : `It has: ${ACTIONS.join(', ')}.`}`,
  );
}

export function addCtlFlags(command: Command): Command {
  return command
    .addArgument(new Argument('<action>', 'see below').choices(ACTIONS).argParser(parseAction))
    .argument('[n]', 'for scale: the number of workers', parseWorkers)
    .addOption(
      new Option('--control <socket>', "the service's control socket").argParser(parseText).conflicts('pidFile'),
    )
    .option('--pid-file <file>', "or the service's pid file", parseText)
    .addOption(
      new Option('--config <file>', 'or a config that names one of them')
        .argParser(parseText)
        .conflicts(['pidFile', 'control', 'journal']),
    )
    .addOption(
      new Option('--journal <file>', 'or the journal of a run').argParser(parseText).conflicts(['pidFile', 'control']),
    )
    .option('--json', 'print the status or the dump as JSON')
    .option('--force', 'with restart: kill the old workers')
    .option('--no-wait', 'with restart or upgrade: do not wait for old workers')
    .option('--check', 'with status: exit 1 unless all workers are running')
    .addHelpText('before', EXAMPLES)
    .addHelpText('after', REFERENCE);
}

function requestOf(action: Action, count: number | undefined, { force, wait, check }: CtlFlags): Request | RunRequest {
  if (check && action !== 'status') throw new UsageError('--check goes with status.');
  if (!wait && action !== 'restart' && action !== 'upgrade')
    throw new UsageError('--no-wait goes with restart or upgrade.');
  if (force && action !== 'restart')
    throw new UsageError('--force goes with restart. To stop at once, use `ctl kill`.');
  if (action !== 'scale' && count !== undefined)
    throw new UsageError(`Only scale takes a number, and ${action} does not.`);
  if (action === 'restart') return { action, force, wait };
  if (action === 'upgrade') return { action, wait };
  if (action !== 'scale') return { action };
  if (!count) throw new UsageError('Give scale a number of workers from 1, as in `ctl scale 4`.');
  return { action, count };
}

async function socketOf({ control, pidFile }: CtlFlags): Promise<string> {
  if (control !== undefined) return control;
  if (pidFile === undefined)
    throw new UsageError(
      'Name the service with --pid-file FILE, --control SOCKET or --config FILE, or a run with --journal FILE.',
    );
  const [owner, socket] = [readPidFile(pidFile), socketBeside(pidFile)];
  // If the socket cannot be asked, the request says why.
  const state = await socketStateOf(socket).catch(() => 'listening');
  if (state === 'listening' || (state === 'missing' && owner && seemsLive(owner))) return socket;
  throw new UsageError(
    `No service is running: ${owner ? `pid ${owner.pid}, from ${pidFile}, is gone` : `${pidFile} does not exist`}. Check the path, or start one with \`bosswork serve --pid-file\`.`,
  );
}

function failure(problem: string): number {
  printError(problem);
  return 1;
}

/** Says what runs after a restart or an upgrade, whether or not it has worked. */
async function reportDeploy(action: Action, reply: Reply, flags: CtlFlags): Promise<number> {
  const ask = async (): Promise<Reply> => sendRequest(await socketOf(flags), { action: 'status' });
  const answer = await withTimeout(
    STATUS_TIMEOUT,
    ask().catch(() => undefined),
  );
  const status = answer?.ok ? (answer.value as Status) : undefined;
  if (!reply.ok) {
    const isRunning = status !== undefined && runningCount(status) > 0;
    const note = isRunning
      ? `The old workers keep running${status.module ? ` ${status.module}` : ''}.`
      : 'See `ctl status` for what runs now.';
    // After a list such as Node's require stack, the note would read as a part of the last item.
    const reason = reply.error.includes('\n') ? `${reply.error.trimEnd()}\n` : `${sentence(reply.error)} `;
    return failure(`The ${action} failed. ${reason}${note}`);
  }
  if (status?.warning) screen.say(printable(status.warning));
  if (screen.isTerminal)
    screen.say(printable(`The ${action} is done.${status?.module ? ` The workers run ${status.module}.` : ''}`));
  return 0;
}

async function ctlRun(journal: string, request: Request | RunRequest): Promise<number> {
  const { action } = request;
  if (!['pause', 'resume', 'scale', 'stop'].includes(action)) {
    const advice =
      action === 'status' ? `Use \`bosswork status ${journal}\`.` : 'It has pause, resume, scale and stop.';
    throw new UsageError(`A run has no action ${action}. ${advice}`);
  }
  const problem = await (await import('../journal/ctl-run.js')).controlRun(journal, request as RunRequest);
  if (problem) return failure(`The ${action} failed. ${sentence(problem)}`);
  if (screen.isTerminal) screen.say(`The ${action} is done.`);
  return 0;
}

export async function ctl(action: Action, count: number | undefined, flags: CtlFlags): Promise<number> {
  checkSupported('control', '`bosswork ctl`');
  const request = requestOf(action, count, flags);
  if (flags.journal !== undefined) return ctlRun(flags.journal, request);
  if (action === 'pause' || action === 'resume')
    throw new UsageError(`Only a run can ${action}. Name it with --journal FILE.`);
  const send = async (): Promise<Reply> => {
    if (flags.config !== undefined)
      Object.assign(flags, await (await import('../../service/config.js')).runFilesOf(flags.config));
    return sendRequest(await socketOf(flags), request);
  };
  // To a health check, a service that is gone is unhealthy. Docker reserves the status 2.
  const isCheck = flags.check && (flags.control ?? flags.pidFile ?? flags.config) !== undefined;
  const reply = await send().catch((error: unknown): Reply => {
    if (isCheck) return { ok: false, error: messageOf(error) };
    throw error;
  });
  if (action === 'restart' || action === 'upgrade') return reportDeploy(action, reply, flags);
  if (!reply.ok) return failure(`The ${action} failed. ${sentence(reply.error)}`);
  if (action === 'status' || action === 'dump') {
    const lines = action === 'status' ? statusLines(reply.value as Status) : dumpLines(reply.value as ProcessDump[]);
    await printToStdout(`${flags.json ? JSON.stringify(reply.value) : lines.join('\n')}\n`);
  }
  if (isCheck && runningCount(reply.value as Status) < Math.max(1, (reply.value as Status).size)) return 1;
  const killed = action === 'stop' ? (reply.value as StopResult).killed : 0;
  if (killed > 0)
    return failure(
      `The service has stopped, but ${plural(killed, 'worker')} had to be killed. Raise --shutdown-timeout if stopping takes that long.`,
    );
  if (screen.isTerminal && action !== 'status' && action !== 'dump') screen.say(`The ${action} is done.`);
  return 0;
}
