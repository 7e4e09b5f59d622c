// `bosswork serve`. With --daemon the same command line runs three times: as the launcher, the keeper and the boss.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Exit, messageOf, UsageError } from '../../core/errors.js';
import { checkSupported } from '../../os/system.js';
import { inheritedExecArgv } from '../../process/inheritance.js';
import { describeExit } from '../../process/worker-handle.js';
import { loadSettings } from '../../service/config.js';
import type { Reply, StopResult } from '../../service/control/requests.js';
import { replyTo } from '../../service/control/socket.js';
import { serveForKeeper } from '../../service/keeper/boss-main.js';
import { ROLE } from '../../service/keeper/boss-process.js';
import { Keeper } from '../../service/keeper/keeper.js';
import { ServiceLog } from '../../service/log.js';
import type { CommandOptions, Settings } from '../../service/options.js';
import { Sockets } from '../../service/sockets.js';
import { Supervisor } from '../../service/supervisor/supervisor.js';
import { screen } from '../screen.js';
import type { ServeFlags } from './flags.js';

async function startDaemon({ logFile, quiet }: Settings): Promise<StopResult> {
  const keeper = spawn(process.execPath, [...inheritedExecArgv(process.execArgv), ...process.argv.slice(1)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env: { ...process.env, [ROLE]: 'keeper' },
  });
  const exited = new Promise<Exit>((resolve) =>
    keeper.on('close', (exitCode, signal) => resolve({ exitCode, signal })),
  );
  const exitReply = exited.then((exit): Reply => ({ ok: false, error: `The daemon ${describeExit(exit)}.` }));
  const reply = await Promise.race([once(keeper, 'message').then(([message]) => message as Reply), exitReply]);
  if (!reply.ok) {
    await exited;
    throw new UsageError(reply.error);
  }
  const note = logFile === undefined ? ' Without --log-file, its log is discarded.' : '';
  if (!quiet) screen.say(`Running in the background as pid ${keeper.pid}.${note}`);
  return { killed: 0 };
}

async function runKeeper(options: CommandOptions): Promise<StopResult> {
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

async function runInForeground(options: CommandOptions, settings: Settings): Promise<StopResult> {
  const [log, sockets] = [new ServiceLog(true), new Sockets()];
  const supervisor = new Supervisor(options, log, sockets);
  const keeper = new Keeper(settings, log, sockets);
  keeper.ended.catch(() => undefined);
  await keeper.start({ boss: supervisor, start: () => supervisor.start(settings) }).catch((cause: unknown) => {
    throw new UsageError(messageOf(cause), { cause });
  });
  return keeper.ended;
}

export async function serve(worker: string | undefined, { signal, ...flags }: ServeFlags): Promise<number> {
  checkSupported('services', '`bosswork serve`');
  const options = { ...flags, worker, signals: signal };
  const role = process.send && process.env[ROLE];
  delete process.env[ROLE];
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
