// Decides when an empty slot may get a new worker: after its crash backoff, after the `beforeSpawn` hook, and one
// `spawnInterval` after the previous start.
import { backoffDelay } from '../../util/backoff.js';
import { Timer } from '../../util/clock.js';
import type { Settings } from '../options.js';

/** What the policy needs of its generation. */
interface Generation {
  readonly number: number;
  readonly settings: Settings;
  scheduleReconcile(): void;
  onBeforeSpawnError(slot: number, error: unknown): void;
}

/** A worker that stays up for this many milliseconds resets its slot's crash count. */
const STABLE_UPTIME = 10_000;

/** Adds ±20% jitter, so that services that were started together drift apart. */
export const jittered = (interval = 0): number => interval * (0.8 + 0.4 * Math.random());

/** The backoff after this many consecutive crashes: `first` for the first two, then doubling. */
export const respawnDelayAfter = (crashes: number, first: number): number => backoffDelay(crashes - 1, first);

export const crashesAfter = (crashes: number, lifetime: number): number => (lifetime < STABLE_UPTIME ? crashes + 1 : 1);

interface Slot {
  crashes: number;
  delay: Timer;
  hook: 'due' | 'running' | 'done';
}

export class RespawnPolicy {
  readonly #generation: Generation;
  readonly #slots = new Map<number, Slot>();
  readonly #interval = new Timer(() => this.#generation.scheduleReconcile());

  constructor(generation: Generation) {
    this.#generation = generation;
  }

  isBackoffOver(slot: number): boolean {
    return !this.#slot(slot).delay.running;
  }

  /** The final check before a spawn. If it returns false, a reconcile is scheduled once the obstacle has cleared. */
  claim(number: number): boolean {
    const slot = this.#slot(number);
    const { beforeSpawn, spawnInterval } = this.#generation.settings;
    if (this.#interval.running) return false;
    if (beforeSpawn && slot.hook !== 'done') {
      const otherHookRunning = spawnInterval && [...this.#slots.values()].some(({ hook }) => hook === 'running');
      if (slot.hook === 'due' && !otherHookRunning) void this.#runHook(number, slot);
      return false;
    }
    slot.hook = 'due';
    if (spawnInterval) this.#interval.start(jittered(spawnInterval));
    return true;
  }

  /** Records that a slot lost its worker, and returns the delay before the replacement starts. */
  recordExit(number: number, lifetime: number, crashed: boolean): number {
    const slot = this.#slot(number);
    const { respawnDelay } = this.#generation.settings;
    slot.crashes = crashed ? crashesAfter(slot.crashes, lifetime) : 0;
    // After a clean exit, respawn at once, but at most once per `respawnDelay` to avoid a busy loop.
    const delay = crashed ? respawnDelayAfter(slot.crashes, respawnDelay) : Math.max(0, respawnDelay - lifetime);
    if (delay > 0) slot.delay.start(delay);
    return delay;
  }

  close(): void {
    this.#interval.stop();
    for (const { delay } of this.#slots.values()) delay.stop();
  }

  #slot(number: number): Slot {
    const slot = this.#slots.get(number) ?? {
      crashes: 0,
      delay: new Timer(() => this.#generation.scheduleReconcile()),
      hook: 'due',
    };
    this.#slots.set(number, slot);
    return slot;
  }

  async #runHook(number: number, slot: Slot): Promise<void> {
    slot.hook = 'running';
    try {
      await this.#generation.settings.beforeSpawn?.({ slot: number, generation: this.#generation.number });
      slot.hook = 'done';
    } catch (error) {
      slot.hook = 'due';
      this.recordExit(number, 0, true);
      this.#generation.onBeforeSpawnError(number, error);
    }
    this.#generation.scheduleReconcile();
  }
}
