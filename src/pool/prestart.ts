import type { Crew } from '../process/crew.js';
import type { Backlog } from './backlog.js';
import type { Lessee } from './lessee.js';

/** A replacement starts this many load times before it is needed, since loading is slower on a busy machine. */
const HEAD_START = 1.5;

/** Hides the cost of `jobsPerWorker`: starts a worker's replacement shortly before it is needed, if jobs remain for it. */
export function prestartReplacements(crew: Crew<Lessee>, backlog: Backlog, meanDuration: number): void {
  for (const { duty, phase, slot } of crew.slots.values()) {
    if (phase !== 'serving' || duty.succeeded || backlog.unbound === 0) continue;
    if ((duty.quota + duty.leases.count - 1) * meanDuration > crew.loadTime * HEAD_START) continue;
    let takenByThen = crew.spares;
    for (const other of crew.slots.values())
      takenByThen += Math.min(other.duty.quota, other.starting ? Infinity : duty.quota);
    if (backlog.unbound <= takenByThen && !backlog.expectsMore) continue;
    duty.succeeded = true;
    crew.prestart(slot);
  }
}
