// A worker in a busy loop notices neither a closed pipe nor a signal. So one small process per boss is told which
// process groups are alive, and kills them when its pipe from the boss ends, however the boss went.
import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';

/** Seconds that responsive workers get to abort their job. Twice this, for a pool within a pool, is under two seconds. */
const GRACE = 0.7;

const SHELL_REAPER = `# bosswork reaper
trap '' TERM INT HUP QUIT
live=' '
while read -r change group; do
  if [ "$change" = + ]; then live="$live$group "; else live="\${live%% $group *} \${live#* $group }"; fi
done
[ "$live" = ' ' ] && exit
sleep ${GRACE} || sleep 1
for group in $live; do kill -s KILL -- "-$group"; done`;

const NODE_REAPER = `// bosswork reaper
for (const name of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT']) process.on(name, () => {});
const live = new Set();
require('node:readline').createInterface({ input: process.stdin })
  .on('line', (line) => live[line[0] === '+' ? 'add' : 'delete'](line.slice(2)))
  .on('close', () => live.size && setTimeout(() => {
    for (const group of live) try { process.kill(-group, 'SIGKILL'); } catch {}
  }, ${GRACE * 1000}));`;

export class Reaper {
  readonly #shell: string;
  readonly #groups = new Set<number>();
  #process: ChildProcess | undefined;
  #dismissed: Promise<unknown> | undefined;

  /** Where `shell` does not exist, the reaper is a Node process. */
  constructor(shell: string) {
    this.#shell = shell;
  }

  /** Called before a worker is spawned, so that the reaper is not the one that finds no descriptor left. */
  start(): void {
    if (this.#process) return;
    const [command, ...args] = existsSync(this.#shell)
      ? [this.#shell, '-c', SHELL_REAPER]
      : [process.execPath, '-e', NODE_REAPER];
    const env = { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` };
    const reaper = spawn(command, args, { detached: true, cwd: '/', env, stdio: ['pipe', 'ignore', 'ignore'] });
    reaper.on('error', () => undefined);
    if (reaper.pid === undefined) return;
    this.#process = reaper;
    reaper.unref();
    (reaper.stdin as Socket).on('error', () => undefined).unref();
    reaper.on('exit', () => {
      if (this.#process !== reaper) return;
      this.#process = undefined;
      if (this.#groups.size > 0) this.start();
    });
    for (const group of this.#groups) this.#tell('+', group);
  }

  watch(group: number): void {
    this.#groups.add(group);
    this.#tell('+', group);
  }

  forget(group: number): void {
    if (this.#groups.delete(group)) this.#tell('-', group);
  }

  /** Ends the reaper if it has nothing left to watch. */
  async dismiss(): Promise<void> {
    const reaper = this.#process;
    if (reaper && this.#groups.size === 0) {
      this.#process = undefined;
      this.#dismissed = new Promise((resolve) => reaper.on('exit', resolve));
      reaper.ref();
      reaper.stdin?.destroy();
      reaper.kill('SIGKILL');
    }
    await this.#dismissed;
  }

  #tell(change: '+' | '-', group: number): void {
    this.#process?.stdin?.write(`${change} ${group}\n`);
  }
}

export const reaper = new Reaper('/bin/sh');
