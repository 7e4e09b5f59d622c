// Runs in a boss that has a keeper: its side of the line between them.
import type { SendHandle } from 'node:child_process';
import { messageOf } from '../../core/errors.js';
import type { SocketHandle } from '../../wire/sockets.js';
import { loadSettings } from '../config.js';
import { replyTo } from '../control/socket.js';
import type { ToBoss, ToKeeper } from './boss-process.js';
import { ServiceLog } from '../log.js';
import type { CommandOptions } from '../options.js';
import { ownBoss } from '../supervisor/own-boss.js';
import { setTitleAndUmask } from './premises.js';
import type { StopResult, Request, HandoverState } from '../control/requests.js';
import { listenForSignals } from '../control/signals.js';
import { Sockets } from '../sockets.js';
import { Supervisor } from '../supervisor/supervisor.js';

const tell = (message: ToKeeper, handle?: SocketHandle): Promise<unknown> =>
  new Promise((resolve) => process.send?.(message, handle as unknown as SendHandle, undefined, resolve));

/** Serves until it is stopped. All that goes wrong is the keeper's to report. */
export async function serveForKeeper(given: CommandOptions): Promise<StopResult> {
  const [log, sockets] = [new ServiceLog(true), new Sockets()];
  const supervisor = new Supervisor(given, log, sockets);
  const boss = ownBoss(supervisor);
  const perform = (request: Request): Promise<unknown> => {
    if (request.action === 'stop' || request.action === 'kill') sockets.close();
    return request.action === 'upgrade' ? tell({ type: 'upgrade' }) : boss.perform(request);
  };
  const start = async (succession: HandoverState): Promise<void> => {
    const settings = await loadSettings(given);
    setTitleAndUmask(settings, 'boss', true);
    log.configure(settings);
    listenForSignals(settings, log, perform);
    await supervisor.start(settings, succession);
  };

  sockets.onChange = (key, handle) => void tell({ type: 'socket', key }, handle);
  const begun = new Promise<HandoverState>((resolve) => {
    process.on('message', (message: ToBoss, handle) => {
      if (message.type === 'socket') sockets.adopt(message.key, handle as unknown as SocketHandle);
      if (message.type === 'request') {
        void replyTo(perform(message.request)).then((reply) => tell({ type: 'reply', id: message.id, reply }));
      }
      if (message.type !== 'start') return;
      void tell({ type: 'beat' });
      setInterval(() => void tell({ type: 'beat' }), message.heartbeat);
      resolve(message);
    });
  });
  // The keeper's reaper kills this process soon after.
  process.on('disconnect', () => void perform({ action: 'stop' }).catch(() => undefined));
  await tell({ type: 'hello' });

  const reply = await replyTo(start(await begun));
  await tell({ type: 'started', reply });
  if (!reply.ok) return { killed: 0 };
  const ending = await supervisor.ended.catch((error: unknown) => {
    log.error({ reason: messageOf(error) }, 'afterRun failed');
    return { killed: 0 };
  });
  await tell({ type: 'ended', ending });
  return ending;
}
