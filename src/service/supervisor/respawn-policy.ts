// When a service's empty slots may be filled: after the delay that a crash has earned, after `beforeSpawn`, and one
// `spawnInterval` after the last start.
import { backoffDelay } from '../../util/backoff.js';
import { Timer } from '../../util/clock.js';
import type { Settings } from '../options.js';

/** A worker that has lived for this many milliseconds ends its slot's run of crashes. */
const STEADY = 10_000;

/** Give or take a fifth, so that services which were started together drift apart. */
export const jittered = (interval = 0): number => interval * (0.8 + 0.4 * Math.random());

/** The delay after this many crashes in a row: the first delay twice, then doubling. */
export const respawnDelayAfter = (crashes: number, first: number): number => backoffDelay(crashes - 1, first);

export const crashesAfter = (crashes: number, lifetime: number): number => (lifetime < STEADY ? crashes + 1 : 1);

interface Slot {
  crashes: number;
  delay: Timer;
  hook: 'due' | 'running' | 'done';
}

export interface VacancyOwner {
  settings(): Settings;
  beforeSpawn(slot: number): Promise<unknown>;
  hookFailed(slot: number, error: unknown): void;
  changed(): void;
}

export class RespawnPolicy {
  readonly #owner: VacancyOwner;
  readonly #slots = new Map<number, Slot>();
  readonly #interval = new Timer(() => this.#owner.changed());

  constructor(owner: VacancyOwner) {
    this.#owner = owner;
  }

  isDue(slot: number): boolean {
    return !this.#slot(slot).delay.running;
  }

  /** The last word before a spawn. After a refusal, `changed` is called in time. */
  claim(number: number): boolean {
    const slot = this.#slot(number);
    const { beforeSpawn, spawnInterval } = this.#owner.settings();
    if (this.#interval.running) return false;
    if (beforeSpawn && slot.hook !== 'done') {
      const othersAhead = spawnInterval && [...this.#slots.values()].some(({ hook }) => hook === 'running');
      if (slot.hook === 'due' && !othersAhead) void this.#runHook(number, slot);
      return false;
    }
    slot.hook = 'due';
    if (spawnInterval) this.#interval.start(jittered(spawnInterval));
    return true;
  }

  /** A worker has ended on its own. Returns the delay before the next. */
  vacated(number: number, lifetime: number, crashed: boolean): number {
    const slot = this.#slot(number);
    const { respawnDelay } = this.#owner.settings();
    slot.crashes = crashed ? crashesAfter(slot.crashes, lifetime) : 0;
    // One that ends well is replaced at once, unless that would be a busy loop of starts.
    const delay = crashed ? respawnDelayAfter(slot.crashes, respawnDelay) : Math.max(0, respawnDelay - lifetime);
    if (delay > 0) slot.delay.start(delay);
    return delay;
  }

  close(): void {
    this.#interval.stop();
    for (const { delay } of this.#slots.values()) delay.stop();
  }

  #slot(number: number): Slot {
    const slot = this.#slots.get(number) ?? { crashes: 0, delay: new Timer(() => this.#owner.changed()), hook: 'due' };
    this.#slots.set(number, slot);
    return slot;
  }

  async #runHook(number: number, slot: Slot): Promise<void> {
    slot.hook = 'running';
    try {
      await this.#owner.beforeSpawn(number);
      slot.hook = 'done';
    } catch (error) {
      slot.hook = 'due';
      this.vacated(number, 0, true);
      this.#owner.hookFailed(number, error);
    }
    this.#owner.changed();
  }
}
