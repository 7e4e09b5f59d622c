// Runs in the boss: tells whether TERM or INT from outside has interrupted a command. Its exit status cannot, since many
// tools exit 0 on TERM. So its shell notes the signal, and reports it with the status.
//
// systemd, Slurm and a shutdown signal one process after another, so a command may end before its shell or the boss is
// signalled. Its result therefore waits a moment wherever that is likely, or costs next to nothing.
import { onProcess } from '../../util/process-events.js';

const SIGNALS = ['TERM', 'INT'] as const;

/** The shell variable that holds the name of the signal, once there has been one. */
export const SIGNAL_VARIABLE = '_bosswork_signal';

/** Shell code. `:` comes first, so that a pending trap has run. */
export const FORGET_SIGNAL = `:; ${SIGNAL_VARIABLE}=`;

/** Shell code. A trap keeps the shell alive, and unlike an ignored signal is not inherited. */
export const NOTE_SIGNALS = [FORGET_SIGNAL, ...SIGNALS.map((name) => `trap ${SIGNAL_VARIABLE}=${name} ${name}`)].join(
  '; ',
);

/** Milliseconds within which a signal to every process is taken to reach them all. */
const SIGNAL_SPREAD = 250;
/** With no sign of a signal, a result that will be saved waits for this share of its command's run time. */
const SHARE_OF_RUN_TIME = 0.02;
/** For a command of fewer milliseconds, even one more question to its shell would cost more than that share. */
const SHORTEST_RUN_TIME = 5;
/** The exit statuses of a command that INT or TERM has ended. */
const ENDED_BY_SIGNAL = [130, 143];

/** `kill 0`, with any options. A shell cannot tell who has sent a signal. */
const SIGNALS_OWN_SHELL = /\bkill(?:\s+(?:-[\w-]+|[A-Z]+))*\s+"?0(?!\w)/;

/** What is known of a command whose own process has ended. */
export interface CommandEnd {
  code: string;
  exitCode: number;
  duration: number;
  /** The signal that its shell has reported. */
  signal: string | undefined;
}

export class InterruptionCheck {
  bossIsSignalled = false;
  readonly #savesOutcomes: boolean;
  readonly #unlisten: (() => void)[];

  constructor(savesOutcomes: boolean) {
    this.#savesOutcomes = savesOutcomes;
    this.#unlisten = SIGNALS.map((name) => onProcess(`SIG${name}`, () => (this.bossIsSignalled = true)));
  }

  /** A command that signals its own shell is interrupted only if the boss has had a signal too. */
  isInterrupted({ signal, code }: CommandEnd): boolean {
    return signal !== undefined && (this.bossIsSignalled || !SIGNALS_OWN_SHELL.test(code));
  }

  /** For how many milliseconds after the command's end a signal may still be on its way to the shell or the boss. */
  waitAfter(end: CommandEnd): number {
    if (this.bossIsSignalled) return end.signal ? 0 : SIGNAL_SPREAD;
    // Without this wait, a retry or the next job would start just before the boss stops.
    if (this.isInterrupted(end)) return SIGNAL_SPREAD;
    if (!this.#savesOutcomes) return 0;
    if (end.signal || ENDED_BY_SIGNAL.includes(end.exitCode)) return SIGNAL_SPREAD;
    return end.duration < SHORTEST_RUN_TIME ? 0 : Math.min(end.duration * SHARE_OF_RUN_TIME, SIGNAL_SPREAD);
  }

  close(): void {
    for (const unlisten of this.#unlisten) unlisten();
  }
}
