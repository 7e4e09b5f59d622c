// Runs in the boss: the code with which a persistent shell starts a job's process, and the files that this reads. The
// process is a subshell, or a new shell if the command needs a `$$` of its own.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { withRawBytes } from '../../util/bytes.js';
import { quote, type Script } from '../template/template.js';
import { SUSPEND_OPTIONS } from './inherited-options.js';
import { PIDS_VARIABLE } from './leftovers.js';
import { SETS_PPID } from './own-pid.js';
import type { ShellCommand } from './shell-command.js';
import { temporaryFolderError } from './storage-error.js';

export class JobProcess {
  readonly #command: ShellCommand;
  readonly #folder: string;
  readonly #outputs: string;

  /** `folder` holds the shell's named pipes. With `mergesStreams`, stderr goes to the pipe of stdout. */
  constructor(command: ShellCommand, folder: string, mergesStreams: boolean) {
    this.#command = command;
    this.#folder = folder;
    this.#outputs = `>${this.#path('stdout')} 2>${mergesStreams ? '&1' : this.#path('stderr')}`;
  }

  /** Code that runs the script to its end. Throws StorageError if a file cannot be written. */
  codeFor(script: Script, input: string | Buffer | undefined): string {
    const { shell, environment, ownPid } = this.#command;
    const stdin = input === undefined ? '/dev/null' : this.#save('stdin', input);
    const code = environment.wrap(script.code);
    if (!ownPid.needsNewShell(script)) return `(exec <${stdin} ${this.#outputs} 3>&-; ${code})`;
    const steps = [
      SUSPEND_OPTIONS,
      ...environment.setup,
      `${PIDS_VARIABLE}=${this.#path('pids')}`,
      // As in a subshell, and as under xargs, it names the process that runs the jobs.
      ...(shell.has(SETS_PPID) ? [`PPID=${process.pid}`] : []),
      `exec ${this.#outputs}`,
      // Not `exec <`, after which the shell would read the job's input as code.
      `{ ${code}\n} <${stdin}\n`,
    ];
    // An argument of `-c` could hold only 128 KiB.
    const file = this.#save('script', withRawBytes(steps.join('; ')));
    return `(exec ${[shell.path, ...shell.args].map(quote).join(' ')} <${file} 3>&-)`;
  }

  #path(name: string): string {
    return quote(join(this.#folder, name));
  }

  /** Returns the file's path as a word. */
  #save(name: string, content: string | Buffer): string {
    try {
      writeFileSync(join(this.#folder, name), content);
    } catch (cause) {
      throw temporaryFolderError(cause);
    }
    return this.#path(name);
  }
}
