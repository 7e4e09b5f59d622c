// The entry point of the process that cleans up after a dead boss. It reads the lines that reaper.ts writes.
import { rmdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { withRawBytes } from '../../util/bytes.js';
import { now } from '../../util/clock.js';
import { Descendants, trySignal } from './descendants.js';
import { processTable } from './process-table.js';
import { GRACE_PERIOD, type ReaperEntry } from './reaper-entry.js';
import { socketStateOf } from './unix-socket.js';

for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT']) process.on(signal, () => undefined);

async function readEntries(): Promise<ReaperEntry[]> {
  const entries = new Map<string, ReaperEntry>();
  for await (const line of createInterface({ input: process.stdin })) {
    const [change, key] = line.split(' ', 2);
    try {
      if (change === '-') entries.delete(key);
      else entries.set(key, JSON.parse(line.slice(key.length + 3)) as ReaperEntry);
    } catch {
      // The boss died in the middle of this line.
    }
  }
  return [...entries.values()];
}

async function killWorkers(entries: ReaperEntry[]): Promise<void> {
  const graceEnd = now() + GRACE_PERIOD;
  const searches = entries.flatMap(({ worker }) => (worker ? new Descendants(worker) : []));
  // Once now, while the workers are still the parents of their children.
  const table = await processTable();
  for (const search of searches) search.find(table);
  await sleep(Math.max(0, graceEnd - now()));
  await Promise.all(searches.map((search) => search.kill()));
  const later = await processTable();
  for (const { group } of entries) {
    const reused = group && later.has(group) && later.get(group)?.startTime !== table.get(group)?.startTime;
    if (group && !reused) trySignal(-group, 'SIGKILL');
  }
}

const entries = await readEntries();
if (entries.some(({ group }) => group)) await killWorkers(entries);
for (const { path, withEmptyFolder } of entries) {
  try {
    // The next run may have put its own socket there by now.
    if (path && (await socketStateOf(path).catch(() => undefined)) === 'listening') continue;
    if (path) rmSync(withRawBytes(path), { recursive: true, force: true });
    if (path && withEmptyFolder) rmdirSync(dirname(path));
  } catch {
    // The folder is in use again, or is no longer ours to change.
  }
}
