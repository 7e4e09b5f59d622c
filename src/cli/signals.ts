// The signals of `run` and `work`.
import { isatty } from 'node:tty';
import { ShutdownHandler, type Stoppable } from '../process/shutdown-handler.js';
import { screen } from './screen.js';

export interface Controls extends Stoppable {
  status(): void;
  /** Freezes the jobs while `during` runs. */
  suspend(during: () => void): void;
}

/** Listens for the rest of the process's life, since a signal with no listener would end it before its last output. */
export function listenForSignals(controls: Controls, shutdownTimeout: number): void {
  const interruption = new ShutdownHandler(controls, shutdownTimeout);
  // Asked now: once the terminal has hung up, it no longer says that it is one.
  const onTerminal = isatty(2);
  const handlers: Partial<Record<NodeJS.Signals, () => void>> = {
    SIGQUIT: () => interruption.abort('SIGQUIT'),
    // Node undoes `nohup`, which is told by stderr being no terminal.
    SIGHUP: () => onTerminal && interruption.receive('SIGHUP'),
    SIGUSR1: () => controls.status(),
    SIGTSTP: () => {
      screen.erase();
      controls.suspend(() => process.kill(process.pid, 'SIGSTOP'));
    },
  };
  for (const [signal, handler] of Object.entries(handlers)) process.on(signal, handler);
}
