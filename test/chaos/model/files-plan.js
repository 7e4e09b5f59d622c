// Adds files and `after` to a plan, and edits its input for each boss after the first.
import { randomFrom } from '../random.js';

export const isJournalled = ({ way }) => way !== 'exec' && way !== 'stream';

/** An output whose name ends in `.d` is a folder with two files. */
export const filesOf = (paths = []) =>
  paths.flatMap((path) => (path.endsWith('.d') ? [`${path}/a`, `${path}/b`] : path));

/** The two parts of each file that an attempt writes. One with only the first is not whole. */
export const halvesOf = (name) => [`${name} began`, ', and ended'];

/**
 * Returns what is to be written before this round's boss: a text for each path, or null to remove it.
 * These have their own random numbers, so that a change here leaves the rest of a seed as it is.
 */
export function addFiles(seed, round, { mix, jobs, mapOptions }) {
  const random = randomFrom(Math.imul(seed, 0x3c6ef372));
  const chance = (share) => random() < share;
  const pick = (items) => items[Math.floor(random() * items.length)];
  const features = ['files', 'after', ...(mix.journal ? ['edits', 'identity'] : [])];
  mix.features.push(...features.filter((name) => chance(name === 'identity' ? 0.5 : 0.75)));
  const has = (feature) => mix.features.includes(feature);
  // So that a batch that is complete is edited too.
  if (has('edits')) mix.endings.push('finish');

  const inputs = Array.from({ length: has('files') ? 12 : 0 }, (_, i) => `in/${i}`);
  const batch = jobs.filter(({ way }) => way === 'run');
  for (const job of jobs) {
    const { data, way } = job;
    const earlier = batch.filter((other) => way === 'added' || (way === 'run' && other.data.n < data.n));
    if (has('after') && earlier.length > 0 && chance(0.3))
      job.after = Array.from({ length: pick([1, 1, 2, 3]) }, () => pick(earlier).data.n);
    if (!has('files') || !chance(Math.min(0.5, 60 / jobs.length))) continue;
    // A job replaces a folder only if the journal has it as its own. Without an identity, edited data is a new job.
    const second = `out/${data.n}.${has('identity') && isJournalled(job) ? 'd' : 'txt'}`;
    if (chance(0.8)) data.writes = [`out/${data.n % 3}/${data.n}`, ...(chance(0.3) ? [second] : [])];
    if (chance(0.7)) data.reads = [pick(inputs)];
  }
  for (const { data, after = [] } of jobs) {
    const made = after.flatMap((n) => jobs[n].data.writes ?? []);
    if (made.length > 0 && chance(0.5)) data.reads = [...(data.reads ?? []), ...made];
  }

  const byData = {
    ...(has('files') && { reads: (data) => data.reads ?? [], writes: (data) => data.writes ?? [] }),
    ...(has('identity') && { identity: (data) => data.n }),
    ...(has('edits') && { revision: (data) => jobs[data.n].revision ?? 0 }),
  };
  Object.assign(mapOptions, byData);

  let changes = Object.fromEntries(inputs.map((path) => [path, 'text 0']));
  for (let i = 1; i <= round; i++) {
    changes = {};
    if (!has('edits')) continue;
    // The same text again is no change, and an earlier one undoes a change. All have one size.
    for (const path of inputs) if (chance(0.4)) changes[path] = pick(['text 0', 'text 0', 'text 1', `text ${i}`, null]);
    for (const job of jobs.filter(isJournalled)) {
      if (chance(0.05)) job.revision = i;
      if (chance(0.05)) job.data.edition = i;
      job.isDropped = chance(0.04);
      if (job.data.writes && chance(0.35)) changes[pick(filesOf(job.data.writes))] = pick(['spoiled', null]);
    }
  }

  for (const job of jobs.filter(({ way }) => way !== 'map')) {
    const { data, options } = job;
    job.after &&= job.after.filter((n) => !jobs[n].isDropped);
    Object.assign(options, { reads: data.reads, writes: data.writes });
    if (isJournalled(job)) Object.assign(options, { identity: byData.identity?.(data), revision: job.revision });
  }
  return changes;
}
