// On globalThis, not in the environment, so that a job's own children do not inherit it.
const KEY = Symbol.for('bosswork.worker');
const shared = globalThis as { [KEY]?: { loading: string[] } };

/** True in a worker. A file that is both boss and worker keeps the boss's part under `if (!isWorker)`. */
export let isWorker: boolean = KEY in shared;

export function setIsWorker(value: boolean): void {
  isWorker = value;
}

/** Marks this process as a worker, for every copy of bosswork that loads from now on. */
export function markProcess(): void {
  shared[KEY] = { loading: [] };
  isWorker = true;
}

/** The worker modules that are being loaded or set up right now, here and up the chain of bosses. */
export function modulesLoading(): string[] {
  return shared[KEY]?.loading ?? [];
}

export function setModulesLoading(urls: string[]): void {
  if (shared[KEY]) shared[KEY].loading = urls;
}
