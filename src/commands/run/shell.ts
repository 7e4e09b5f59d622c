// The shell program that runs commands: where it is, and what it can do.
import { spawnSync } from 'node:child_process';
import { basename } from 'node:path';
import { codeOf, UsageError } from '../../core/errors.js';
import type { Feature } from '../template/features.js';
import { findProgram } from './find-program.js';
import { resetShell } from './inherited-options.js';

/** Milliseconds that a shell gets to answer a probe. */
const PROBE_TIMEOUT = 10_000;

/** Tests the features that ShellTransport and Template need from every shell. */
const POSIX_PROBE = `trap : TERM; x='a  *'; (exec 3>&-; eval 'set -- \${x+"$x"}; exit $(($# + 2))'); set -- $?; [ $1 = 3 ] && echo y`;

/** The name of the variable in which bash exports a function. Some vendors' builds end it in `()`. */
export const FUNCTION_VARIABLE = /^BASH_FUNC_(.+)(?:%%|\(\))$/;

/** Probes have this variable, with the value `y`. Its name is not an identifier. */
export const PROBE_VARIABLE = 'bosswork.probe';

export class Shell {
  readonly path: string;
  /** The arguments that make it read code from stdin. */
  readonly args: string[];
  /** The word that runs a built-in although a function has its name. zsh's `command` would start a program. */
  readonly builtin: string;
  readonly isZsh: boolean;
  readonly #answers = new Map<string, boolean>();

  private constructor(path: string) {
    this.path = path;
    this.args = basename(path) === 'busybox' ? ['ash', '-s'] : ['-s'];
    this.isZsh = basename(path).startsWith('zsh');
    this.builtin = this.isZsh ? 'builtin' : 'command';
  }

  /** By a path or a name on `PATH`; `/bin/sh` without one. Throws UsageError unless it can run commands. */
  static find(name: string | undefined): Shell {
    if (name === undefined) return new Shell('/bin/sh');
    const program = name.replace(/(?<=(?:^|\/)busybox) a?sh$/, '');
    const path = findProgram(program);
    if (path === undefined) {
      const problem = program.includes('/') ? 'it is not an executable file' : 'there is no such program on PATH';
      throw new UsageError(`Cannot use --shell ${name}: ${problem}. Give one name or path, such as --shell bash.`);
    }
    const shell = new Shell(path);
    if (shell.#passes(POSIX_PROBE)) return shell;
    throw new UsageError(
      `Cannot use --shell ${name}: ${path} does not run POSIX shell code. Use bash, dash or BusyBox, and start it from the command.`,
    );
  }

  /** Starts the shell once for each feature, and blocks meanwhile. */
  has({ probe }: Pick<Feature, 'probe'>): boolean {
    const answer = this.#answers.get(probe) ?? this.#passes(probe);
    this.#answers.set(probe, answer);
    return answer;
  }

  #passes(probe: string): boolean {
    // An exported function could replace a command of the probe.
    const variables = Object.entries(process.env).filter(([name]) => !FUNCTION_VARIABLE.test(name));
    // The word `probe` sets the answer apart from what a start-up file such as $BASH_ENV prints.
    const { stdout, error } = spawnSync(this.path, this.args, {
      input: `${resetShell(this.builtin)}\necho; echo probe\n${probe}\n`,
      env: { ...Object.fromEntries(variables), [PROBE_VARIABLE]: 'y' },
      stdio: ['pipe', 'pipe', 'ignore'],
      encoding: 'utf8',
      timeout: PROBE_TIMEOUT,
      killSignal: 'SIGKILL',
    });
    if (error && codeOf(error) !== 'EPIPE')
      throw new UsageError(`Cannot run the shell ${this.path}: ${error.message}. Name another with --shell.`);
    return stdout.endsWith('\nprobe\ny\n');
  }
}
