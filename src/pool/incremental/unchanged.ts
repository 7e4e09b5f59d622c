// Runs in the boss: the usual case of a repeated run, in which `stat` alone shows that no file of a job has changed.
import { stampOf } from '../../files/listing.js';
import { statOf, within } from '../../files/paths.js';
import type { FileState, JobState } from '../../journal/job-state.js';
import type { Needs } from '../queue/job.js';

function areAsSaved(names: string[], saved: FileState[] | undefined, folder: string, followsLinks: boolean): boolean {
  if (names.length !== (saved?.length ?? 0)) return false;
  for (let i = 0; saved && i < names.length; i++) {
    const stats = names[i] === saved[i].path ? statOf(within(folder, names[i]), followsLinks) : undefined;
    if (!stats || stampOf(stats) !== saved[i].stamp) return false;
  }
  return true;
}

/** False also for a folder, and for an output that is a link. */
export function hasSavedStamps({ reads, writes }: Needs, saved: JobState, folder: string): boolean {
  try {
    return areAsSaved(reads, saved.reads, folder, true) && areAsSaved(writes, saved.writes, folder, false);
  } catch {
    return false;
  }
}
