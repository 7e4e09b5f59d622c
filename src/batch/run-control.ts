// The control socket of a run with a journal, for `bosswork ctl --journal`.
import { messageOf } from '../core/errors.js';
import { system } from '../os/system.js';
import type { PoolControl } from '../pool/extensions.js';
import { openControl, socketBeside } from '../os/control-socket.js';

export type RunRequest = { action: 'pause' | 'resume' | 'stop' } | { action: 'scale'; count: number };

export interface Controlled {
  control: PoolControl;
  /** Whether its jobs run in the boss. */
  inline: boolean;
  stop(): void;
}

function perform(request: RunRequest, { control, inline, ...run }: Controlled): void {
  if (request.action === 'stop') return run.stop();
  if (!control.setPaused || !control.resize)
    throw new Error(
      'The workers of a queue belong to its nodes, so its run can only be stopped. To change its speed, start or stop nodes',
    );
  if (request.action === 'pause' || request.action === 'resume') return control.setPaused(request.action === 'pause');
  if (request.action !== 'scale' || !(Number.isSafeInteger(request.count) && request.count > 0))
    throw new Error('A run does not take this request. Use pause, resume, stop, or scale with a number from 1');
  if (inline) throw new Error('With -j 0 there are no workers. To scale the run, start it again with -j 1 or more');
  control.resize(request.count);
}

/** Returns a function that closes the socket. A run goes on without one, with a warning. */
export function listenBeside(journal: string, run: Controlled, warn: (message: string) => void): () => void {
  if (system.unsupported.control) return () => undefined;
  let [close, isClosed]: [(() => void) | undefined, boolean] = [undefined, false];
  const options = { removeIfKilled: true, onCreate: (closer: () => void) => (close = closer) };
  openControl([socketBeside(journal)], (request: RunRequest) => Promise.resolve(perform(request, run)), options).then(
    (closer) => isClosed && closer(),
    (error: unknown) => isClosed || warn(`${messageOf(error)} \`bosswork ctl\` cannot reach this run.`),
  );
  return () => {
    isClosed = true;
    close?.();
  };
}
