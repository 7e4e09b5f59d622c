// A worker in a busy loop notices neither a closed pipe nor a signal. So one small process per boss is told of the live
// workers and temporary files, and cleans up when its pipe from the boss ends, however the boss went.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { exists } from '../../core/files.js';
import { ownFile, REAPER_ENTRY } from '../../core/installation.js';
import { IS_REAPER, type WorkerRecord } from './descendants.js';
import { GRACE_PERIOD, type ReaperEntry } from './reaper-entry.js';

/**
 * A shell only keeps the lines, in a fiftieth of Node's memory, and hands them to the command in its arguments. If that
 * cannot run, as after an uninstall, the shell kills the process groups itself. Removed keys are pruned in bulk, since
 * cutting one out of a long list takes a shell so long that it would fall seconds behind.
 */
const SHELL_REAPER = `# bosswork reaper
trap '' TERM INT HUP QUIT
live= removed=0
prune() {
  keys=$live live= removed=0
  for key in $keys; do eval "entry=\\$entry$key"; if [ "$entry" ]; then live="$live $key"; else unset "entry$key"; fi; done
}
while read -r change key entry; do
  eval "known=\\\${entry$key+1} entry$key=\\$entry"
  [ "$known" ] || live="$live $key"
  [ "$change" = + ] || [ $((removed += 1)) -lt 200 ] || prune
done
prune
[ "$live" ] || exit 0
for key in $live; do eval "entry=\\$entry$key"; printf '+ %s %s\\n' "$key" "$entry"; done | "$@" && exit
sleep ${GRACE_PERIOD / 1000} || sleep 1
for key in $live; do case $key in [0-9]*) kill -s KILL -- "-$key" ;; esac; done`;

export class Reaper {
  readonly #shell: string;
  /** By process group, or by `path` and a number. */
  readonly #entries = new Map<string, ReaperEntry>();
  /** The keys of the entries for which the reaper must stay. */
  readonly #needed = new Set<string>();
  #paths = 0;
  #script: string | undefined;
  #process: ChildProcess | undefined;
  #closed: Promise<unknown> | undefined;

  /** Where `shell` does not exist, the reaper is a Node process from its start. */
  constructor(shell: string) {
    this.#shell = shell;
  }

  /** Called before a worker is spawned, so that the reaper is not the one that finds no descriptor left. */
  start(): void {
    if (this.#process) return;
    const node = [process.execPath, (this.#script ??= ownFile(REAPER_ENTRY))];
    const [command, ...args] = exists(this.#shell) ? [this.#shell, '-c', SHELL_REAPER, 'sh', ...node] : node;
    const { PATH = '', LD_LIBRARY_PATH } = process.env;
    const env = { PATH: `/usr/bin:/bin:${PATH}`, LD_LIBRARY_PATH, [IS_REAPER]: '1' };
    const reaper = spawn(command, args, { detached: true, cwd: '/', env, stdio: ['pipe', 'ignore', 'ignore'] });
    reaper.on('error', () => undefined);
    if (reaper.pid === undefined) return;
    this.#process = reaper;
    reaper.unref();
    (reaper.stdin as Socket).on('error', () => undefined).unref();
    reaper.on('exit', () => {
      if (this.#process !== reaper) return;
      this.#process = undefined;
      if (this.#needed.size > 0) this.start();
    });
    for (const [key, entry] of this.#entries) this.#add(key, entry);
  }

  /** May be called again for the same group, with a newer record. */
  watch(group: number, worker?: WorkerRecord): void {
    this.#needed.add(String(group));
    this.#add(String(group), { group, worker });
  }

  forget(group: number): void {
    this.#remove(String(group));
  }

  /**
   * Has a file or folder removed if the boss dies, until the returned function is called. That holds while there are
   * workers; with `outlivesWorkers`, the reaper stays for it.
   */
  watchPath(path: string, options: { withEmptyFolder?: boolean; outlivesWorkers?: boolean } = {}): () => void {
    const key = `path${++this.#paths}`;
    if (options.outlivesWorkers) this.#needed.add(key);
    this.#add(key, { path, withEmptyFolder: options.withEmptyFolder });
    return () => this.#remove(key);
  }

  /** Ends the reaper if it has nothing left to watch. */
  async close(): Promise<void> {
    const reaper = this.#process;
    if (reaper && this.#needed.size === 0) {
      this.#process = undefined;
      this.#closed = new Promise((resolve) => reaper.on('exit', resolve));
      reaper.ref();
      // The kill comes first, or the end of the pipe would make it clean up.
      reaper.kill('SIGKILL');
      reaper.stdin?.destroy();
    }
    await this.#closed;
  }

  #add(key: string, entry: ReaperEntry): void {
    this.#entries.set(key, entry);
    // In ASCII, so that no shell's idea of characters can change a path.
    const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
    this.#process?.stdin?.write(`+ ${key} ${JSON.stringify(entry).replace(/[^ -~]/g, escape)}\n`);
  }

  #remove(key: string): void {
    this.#needed.delete(key);
    if (this.#entries.delete(key)) this.#process?.stdin?.write(`- ${key}\n`);
  }
}

export const reaper = new Reaper('/bin/sh');
