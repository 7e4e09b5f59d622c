// `bosswork serve`. With --daemon the same command line runs three times: as the launcher, the keeper and the boss.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Exit, messageOf, UsageError } from '../../core/errors.js';
import { inheritedExecArgv } from '../../process/inheritance.js';
import { describeExit } from '../../process/worker-handle.js';
import { loadSettings } from '../../service/config.js';
import { replyTo } from '../../service/control/socket.js';
import { serveForKeeper } from '../../service/keeper/boss-main.js';
import { Keeper } from '../../service/keeper/keeper.js';
import { ROLE } from '../../service/keeper/boss-process.js';
import { ServiceLog } from '../../service/log.js';
import type { CommandOptions, Settings } from '../../service/options.js';
import { ownBoss } from '../../service/supervisor/own-boss.js';
import type { StopResult, Reply } from '../../service/control/requests.js';
import { Sockets } from '../../service/sockets.js';
import { Supervisor } from '../../service/supervisor/supervisor.js';
import { screen } from '../screen.js';
import type { ServeFlags } from './flags.js';

async function launch({ logFile, quiet }: Settings): Promise<StopResult> {
  const keeper = spawn(process.execPath, [...inheritedExecArgv(process.execArgv), ...process.argv.slice(1)], {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    env: { ...process.env, [ROLE]: 'keeper' },
  });
  const exited = new Promise<Exit>((resolve) =>
    keeper.on('close', (exitCode, signal) => resolve({ exitCode, signal })),
  );
  const died = exited.then((exit): Reply => ({ ok: false, error: `The daemon ${describeExit(exit)}.` }));
  const reply = await Promise.race([once(keeper, 'message').then(([message]) => message as Reply), died]);
  if (!reply.ok) {
    await exited;
    throw new UsageError(reply.error);
  }
  const note = logFile === undefined ? ' Without --log-file, its log is discarded.' : '';
  if (!quiet) screen.say(`Running in the background as pid ${keeper.pid}.${note}`);
  return { killed: 0 };
}

async function keep(given: CommandOptions): Promise<StopResult> {
  let keeper: Keeper | undefined;
  // The launcher was interrupted, so nobody knows of this daemon.
  const giveUp = (): void => void (keeper ? keeper.perform({ action: 'stop' }) : process.exit(1));
  process.on('disconnect', giveUp);
  const reply = await replyTo(
    loadSettings(given).then((settings) =>
      (keeper = new Keeper(settings, new ServiceLog(true), new Sockets())).start(),
    ),
  );
  process.off('disconnect', giveUp);
  await new Promise((resolve) => process.send?.(reply, undefined, undefined, resolve));
  return reply.ok && keeper ? keeper.ended : { killed: 0 };
}

async function inForeground(given: CommandOptions, settings: Settings): Promise<StopResult> {
  const [log, sockets] = [new ServiceLog(true), new Sockets()];
  const supervisor = new Supervisor(given, log, sockets);
  const keeper = new Keeper(settings, log, sockets);
  keeper.ended.catch(() => undefined);
  await keeper.start({ boss: ownBoss(supervisor), start: () => supervisor.start(settings) }).catch((cause: unknown) => {
    throw new UsageError(messageOf(cause), { cause });
  });
  return keeper.ended;
}

export async function serve(worker: string | undefined, { signal, ...flags }: ServeFlags): Promise<number> {
  const given = { ...flags, worker, signals: signal };
  const role = process.send && process.env[ROLE];
  delete process.env[ROLE];
  const direct = async (settings: Settings): Promise<StopResult> =>
    settings.daemon ? launch(settings) : inForeground(given, settings);
  const { killed } = await (role === 'boss'
    ? serveForKeeper(given)
    : role
      ? keep(given)
      : loadSettings(given).then(direct));
  // For the reply to `ctl stop`.
  await nextTurn();
  return killed > 0 ? 1 : 0;
}
