// Runs in the boss: a child that leads its own session and process group.
import { type ChildProcess, spawn, type SpawnOptions } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Exit } from '../../core/errors.js';
import { now } from '../../util/clock.js';
import type { ProcessGroup } from '../types.js';
import { trySignal } from './descendants.js';
import { checkPermissions } from './permissions.js';
import type { ProcessTree } from './process-tree.js';
import { reaper } from './reaper.js';
import { watchForZombies } from './zombies.js';

/** How long to wait, in milliseconds, for a dead child's group to end. Zombies could take forever. */
const GROUP_TIMEOUT = 100;

export class Session implements ProcessGroup {
  readonly tree: ProcessTree | undefined;
  #pid = 0;
  #killing: Promise<void> | undefined;
  #exited = false;

  /** With a tree, killing the child also kills its descendants outside its process group. */
  constructor(tree?: ProcessTree) {
    this.tree = tree;
  }

  spawn(command: string, args: string[], options: SpawnOptions): ChildProcess {
    const { tree } = this;
    checkPermissions(tree !== undefined);
    watchForZombies();
    reaper.start();
    // Its own session: Ctrl-C reaches only the boss, and one kill ends all that a job has spawned.
    const child = spawn(command, args, {
      ...options,
      env: tree?.tagEnv(options.env ?? process.env) ?? options.env,
      detached: true,
    });
    if (child.pid === undefined) return child;
    this.#pid = child.pid;
    if (tree) tree.start(child.pid);
    else reaper.watch(child.pid);
    return child;
  }

  signal(signal: NodeJS.Signals, target: 'worker' | 'group'): void {
    if (!this.#exited) trySignal(target === 'group' ? -this.#pid : this.#pid, signal);
  }

  kill(): void {
    if (!this.tree || this.#exited) return this.signal('SIGKILL', 'group');
    // Stopped first, so that it starts nothing more, and is still the parent of its children when they are searched for.
    this.signal('SIGSTOP', 'group');
    this.#killing ??= this.tree.kill().then(() => this.signal('SIGKILL', 'group'));
  }

  async close(exit: Exit, drain: () => Promise<void>): Promise<Exit> {
    const { tree } = this;
    this.#exited = true;
    if (tree && (tree.forced || !tree.stopping || exit.exitCode !== 0)) {
      // Its last messages say which job was unfinished, and what it has spawned.
      await drain();
      await Promise.all([this.#killing, tree.kill()]);
    }
    const deadline = now() + GROUP_TIMEOUT;
    while (trySignal(-this.#pid, 'SIGKILL') && now() < deadline) await sleep(2);
    tree?.close();
    reaper.forget(this.#pid);
    return exit;
  }
}
