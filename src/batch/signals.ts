// The signals of `run` and `work`.
import { isatty } from 'node:tty';
import { system } from '../os/system.js';
import { DEFAULT_SHUTDOWN_TIMEOUT } from '../pool/options.js';
import { ShutdownHandler, type Stoppable } from '../process/shutdown-handler.js';
import { screen } from '../os/screen.js';

export interface Controls extends Stoppable {
  status(): void;
  /** Freezes the jobs while `during` runs. */
  suspend(during: () => void): void;
}

type SignalListener = (signal: NodeJS.Signals) => void;

const received = new Set<NodeJS.Signals>();
let stopListener: SignalListener | undefined;

/** Calls `listener` for each signal that has asked the process to stop, and for each that does so later. */
export function onStopSignal(listener: SignalListener): void {
  stopListener = listener;
  for (const signal of received) listener(signal);
}

/** Listens for the rest of the process's life, since a signal with no listener would end it before its last output. */
export function listenForSignals(shutdownTimeout: number | undefined, controls: Controls): ShutdownHandler {
  const shutdown = new ShutdownHandler(controls, shutdownTimeout ?? DEFAULT_SHUTDOWN_TIMEOUT);
  shutdown.onSignal = (signal) => {
    received.add(signal);
    stopListener?.(signal);
  };
  // Checked now, because isatty() is false after a hangup.
  const onTerminal = isatty(2);
  const handlers: Partial<Record<NodeJS.Signals, () => void>> = {
    [system.quitSignal]: () => shutdown.abort(system.quitSignal),
    // Node resets the SIGHUP that `nohup` ignores, so ignore it here unless stderr is a terminal.
    SIGHUP: () => onTerminal && shutdown.receive('SIGHUP'),
    SIGUSR1: () => controls.status(),
    SIGTSTP: () => {
      screen.erase();
      controls.suspend(() => process.kill(process.pid, 'SIGSTOP'));
    },
  };
  for (const [signal, handler] of Object.entries(handlers)) process.on(signal, handler);
  return shutdown;
}
