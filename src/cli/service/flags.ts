import { type Command, InvalidArgumentError } from 'commander';
import { ACTIONS, parseMapping } from '../../service/control/signal-actions.js';
import { type CommandOptions, READY_URL, UMASK, VARIABLE_NAME } from '../../service/options.js';
import { addLogFlags } from '../log-flags.js';
import { parseCount, parseDuration, parseJson, parserFor, parseSize, parseText, parseWorkers } from '../values.js';

export type ServeFlags = Omit<CommandOptions, 'workerData'> & {
  signal?: Record<string, string>;
  workerData?: { json: unknown };
};

const EXAMPLES = `Examples:
  bosswork serve app.js -j 4
  bosswork serve app.js --daemon --pid-file app.pid --log-file app.log
  bosswork serve app.js --ready-url /health --min-uptime 2s -- --mode live
  bosswork ctl restart --pid-file app.pid
`;

const REFERENCE = `
A duration is 500ms, 30s, 5m or 2h, and a bare number is seconds.
Signals: TERM and INT stop, QUIT kills, HUP and USR1 restart with no downtime,
USR2 reloads, TTIN prints the status. An ACTION is status, reload, restart,
force-restart, upgrade, dump, stop, kill, ignore or send:SIGNAL[:INTERVAL].`;

function parseSignal(text: string, earlier: Record<string, string> | undefined): Record<string, string> {
  const [name, action] = text.split('=', 2);
  if (!parseMapping(name, action))
    throw new InvalidArgumentError(`Give a signal and an action, as in HUP=reload: ${ACTIONS}.`);
  return { ...earlier, [name]: action };
}

function parseUmask(text: string): string {
  if (!UMASK.test(text)) throw new InvalidArgumentError('Give an octal mask such as 027.');
  return text;
}

function parseMinUptime(text: string): number {
  const duration = parseDuration(text);
  if (duration === Infinity) throw new InvalidArgumentError('Give a duration such as 2s.');
  return duration;
}

const parseEnvFile = (text: string, earlier: string[] = []): string[] => [...earlier, parseText(text)];

export function addServeFlags(command: Command): Command {
  command
    .argument('[module]', 'a server, or a module with a run function')
    .argument('[args...]', 'after --: arguments for the module')
    .optionsGroup('Workers:')
    .option('-w, --worker <file>', 'the module, as for run and work', parseText)
    .option('--worker-data <json>', "the module's workerData", parseJson)
    .option('-j, --workers <n>', 'how many: 8, or 50% (default: all CPUs)', parseWorkers)
    .option('--config <file>', 'YAML, JSON or a module; flags win', parseText)
    .option('--env-file <file>', 'variables, read again at each restart', parseEnvFile)
    .option('--instance-var <name>', "a variable for the worker's number, from 0", parserFor(VARIABLE_NAME))
    .option('--ready-url <path>', 'a worker is ready once it answers with 2xx', parserFor(READY_URL))
    .option('--wait-ready', "or once it calls process.send('ready')")
    .option('--min-uptime <duration>', 'keep old workers in reserve this long', parseMinUptime)
    .option('--spawn-interval <duration>', 'between starts, and between stops', parseDuration)
    .option('--respawn-delay <duration>', 'after a crash; grows (default: 1s)', parseDuration)
    .option('--heartbeat-timeout <duration>', 'kill a worker that is stuck (default: 180s)', parseDuration)
    .option('--start-timeout <duration>', 'for a worker to be ready (default: 30s)', parseDuration)
    .option('--shutdown-timeout <duration>', 'for a worker to stop (default: 60s)', parseDuration)
    .option('--max-worker-memory <size>', 'replace a worker that is larger: 512M', parseSize)
    .optionsGroup('The service:')
    .option('--daemon', 'go into the background once workers are ready')
    .option('--pid-file <file>', 'for ctl, and against a second start', parseText)
    .option('--control <socket>', 'for ctl (default: the pid file plus .sock)', parseText)
    .option('--name <name>', 'the start of the process titles', parseText)
    .option('--user <user>', 'whom workers run as', parseText)
    .option('--group <group>', "their group (default: the user's)", parseText)
    .option('--umask <mask>', 'such as 027', parseUmask)
    .option('--signal <name=action>', 'what a signal does; may be repeated', parseSignal);
  return addLogFlags(command)
    .option('--log-rotate-size <size>', 'rotate the log file at this size (default: 1M)', parseSize)
    .option('--log-rotate-count <n>', 'old log files to keep (default: 5)', parseCount)
    .addHelpText('before', EXAMPLES)
    .addHelpText('after', REFERENCE);
}
