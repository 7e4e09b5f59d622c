// `bosswork serve`. With --daemon the same command line runs three times: as the launcher, the keeper and the boss.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { relative } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { messageOf, UsageError } from '../../core/errors.js';
import { checkSupported } from '../../os/system.js';
import { inheritedExecArgv } from '../../process/inheritance.js';
import { describeExit } from '../../process/worker-handle.js';
import { loadSettings } from '../../service/config.js';
import type { StopResult } from '../../service/control/requests.js';
import { type Reply, replyTo } from '../../os/control-socket.js';
import { serveForKeeper } from '../../service/keeper/boss-main.js';
import { ROLE } from '../../service/keeper/boss-process.js';
import { Keeper } from '../../service/keeper/keeper.js';
import { ServiceLog } from '../../service/log.js';
import type { CommandOptions, Overrides, Settings } from '../../service/options.js';
import { locate, withLinkedCwd } from '../../service/paths.js';
import { Sockets } from '../../service/sockets.js';
import { Supervisor } from '../../service/supervisor/supervisor.js';
import { screen } from '../../os/screen.js';
import type { ServeFlags } from './flags.js';

async function startDaemon({ logFile, quiet }: Settings): Promise<StopResult> {
  const keeper = spawn(process.execPath, [...inheritedExecArgv(process.execArgv), ...process.argv.slice(1)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env: { ...process.env, [ROLE]: 'keeper' },
  });
  const exited = once(keeper, 'close').then(() => undefined);
  const reply = await Promise.race([once(keeper, 'message').then(([message]) => message as Reply), exited]);
  if (!reply?.ok) {
    await exited;
    const exit = describeExit({ exitCode: keeper.exitCode, signal: keeper.signalCode });
    throw new UsageError(reply?.error ?? `The daemon ${exit}. Run it without --daemon to see why.`);
  }
  const note = logFile === undefined ? ' Without --log-file, its log is discarded.' : '';
  if (!quiet) screen.say(`Running in the background as pid ${keeper.pid}.${note}`);
  return { killed: 0 };
}

async function runKeeper(options: Overrides): Promise<StopResult> {
  let keeper: Keeper | undefined;
  // The launcher was interrupted before it reported this daemon's pid, so stop.
  const onLauncherExit = (): void => void (keeper ? keeper.perform({ action: 'stop' }) : process.exit(1));
  process.on('disconnect', onLauncherExit);
  const reply = await replyTo(
    loadSettings(options).then((settings) =>
      (keeper = new Keeper(settings, new ServiceLog(true), new Sockets())).start(),
    ),
  );
  process.off('disconnect', onLauncherExit);
  await new Promise((resolve) => process.send?.(reply, undefined, undefined, resolve));
  return reply.ok && keeper ? keeper.ended : { killed: 0 };
}

async function runInForeground(options: Overrides, settings: Settings): Promise<StopResult> {
  const [log, sockets] = [new ServiceLog(true), new Sockets()];
  const keeper = new Keeper(settings, log, sockets);
  await keeper.start(new Supervisor(options, log, sockets)).catch((cause: unknown) => {
    throw new UsageError(messageOf(cause), { cause });
  });
  return keeper.ended;
}

/** Commander drops the `--`, so its operands do not say which of them came after it. */
function splitOperands(operands: string[], { config, worker }: ServeFlags): Pick<CommandOptions, 'worker' | 'argv'> {
  const dashes = process.argv.indexOf('--');
  const before = operands.length - (dashes === -1 ? 0 : process.argv.length - dashes - 1);
  const most = worker === undefined ? 1 : 0;
  if (before > most)
    throw new UsageError(`serve takes one module. Put its arguments after --, as in: -- ${operands[most]}`);
  const namesModule =
    worker === undefined &&
    (before === 1 || config === undefined || (operands.length === 1 && /^[^-].*\.[cm]?[jt]sx?$/.test(operands[0])));
  const argv = operands.slice(namesModule ? 1 : 0);
  return { worker: namesModule ? operands[0] : worker, argv: argv.length > 0 ? argv : undefined };
}

export async function serve(
  first: string | undefined,
  rest: string[],
  { signal, workerData, ...flags }: ServeFlags,
): Promise<number> {
  checkSupported('services', '`bosswork serve`');
  const role = process.send && process.env[ROLE];
  delete process.env[ROLE];
  const operands = splitOperands(first === undefined ? [] : [first, ...rest], flags);
  const options = withLinkedCwd(
    { ...flags, ...operands, signals: signal, workerData: workerData?.json },
    role === 'boss',
  );
  // Node has resolved this from the real working directory. An upgrade must run the bosswork of the new release.
  if (options.linkedCwd) process.argv[1] = locate(relative('.', process.argv[1]), options.linkedCwd);
  const start = async (settings: Settings): Promise<StopResult> =>
    settings.daemon ? startDaemon(settings) : runInForeground(options, settings);
  const { killed } = await (role === 'boss'
    ? serveForKeeper(options)
    : role
      ? runKeeper(options)
      : loadSettings(options).then(start));
  // Lets the reply to `ctl stop` be written before the process exits.
  await nextTurn();
  return killed > 0 ? 1 : 0;
}
