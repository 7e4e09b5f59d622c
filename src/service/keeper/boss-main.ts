// Runs in a boss that was spawned by a keeper: the boss's side of their IPC channel.
import type { SendHandle } from 'node:child_process';
import { messageOf } from '../../core/errors.js';
import type { SocketHandle } from '../../wire/sockets.js';
import { loadSettings } from '../config.js';
import type { HandoverState, Request, StopResult } from '../control/requests.js';
import { listenForSignals } from '../control/signals.js';
import { replyTo } from '../../os/control-socket.js';
import { ServiceLog } from '../log.js';
import type { Overrides } from '../options.js';
import { Sockets } from '../sockets.js';
import { Supervisor } from '../supervisor/supervisor.js';
import type { ToBoss, ToKeeper } from './boss-process.js';
import { setTitleAndUmask } from './title.js';

const sendToKeeper = (message: ToKeeper, handle?: SocketHandle): Promise<unknown> =>
  new Promise((resolve) => process.send?.(message, handle as unknown as SendHandle, undefined, resolve));

/** Runs the service until it is stopped. Startup errors are sent to the keeper, which reports them. */
export async function serveForKeeper(options: Overrides): Promise<StopResult> {
  const [log, sockets] = [new ServiceLog(true), new Sockets()];
  const supervisor = new Supervisor(options, log, sockets);
  let onStarting = (): void => undefined;
  const starting = new Promise<void>((resolve) => (onStarting = resolve));
  // A HUP would end this process until its settings say what the signal means.
  let earlyHup = false;
  const onEarlyHup = (): void => void (earlyHup = true);
  process.on('SIGHUP', onEarlyHup);
  const perform = async (request: Request): Promise<unknown> => {
    if (['restart', 'reload', 'scale'].includes(request.action)) await starting;
    if (request.action === 'stop' || request.action === 'kill') sockets.close();
    return request.action === 'upgrade' ? sendToKeeper({ type: 'upgrade' }) : supervisor.perform(request);
  };
  const start = async (handover: HandoverState): Promise<void> => {
    const { release } = handover;
    // This process was started in the release itself, so it cannot find the link.
    if (release) options.linkedCwd = release.linkedCwd;
    const settings = await loadSettings({ ...options, ...release?.paths });
    setTitleAndUmask(settings, 'boss', true);
    log.configure(settings);
    listenForSignals(settings, log, perform);
    process.off('SIGHUP', onEarlyHup);
    if (earlyHup) process.kill(process.pid, 'SIGHUP');
    const started = supervisor.start(settings, handover, (on) => void sendToKeeper({ type: 'standby', on }));
    onStarting();
    await started;
  };

  supervisor.onRelease = (paths) =>
    void sendToKeeper({ type: 'release', release: { paths, linkedCwd: options.linkedCwd } });
  sockets.onChange = (key, handle) => void sendToKeeper({ type: 'socket', key }, handle);
  const startMessage = new Promise<HandoverState>((resolve) => {
    process.on('message', (message: ToBoss, handle) => {
      if (message.type === 'socket') sockets.adopt(message.key, handle as unknown as SocketHandle);
      if (message.type === 'request') {
        void replyTo(perform(message.request)).then((reply) => sendToKeeper({ type: 'reply', id: message.id, reply }));
      }
      if (message.type !== 'start') return;
      void sendToKeeper({ type: 'beat' });
      setInterval(() => void sendToKeeper({ type: 'beat' }), message.heartbeat);
      resolve(message);
    });
  });
  // The keeper has died. Its reaper will kill this process shortly.
  process.on('disconnect', () => void perform({ action: 'stop' }).catch(() => undefined));
  await sendToKeeper({ type: 'hello' });

  const reply = await replyTo(start(await startMessage));
  await sendToKeeper({ type: 'started', reply });
  if (!reply.ok) return { killed: 0 };
  const result = await supervisor.ended.catch((error: unknown) => {
    log.error({ reason: messageOf(error) }, 'afterRun failed');
    return { killed: 0 };
  });
  await sendToKeeper({ type: 'ended', ending: result });
  return result;
}
