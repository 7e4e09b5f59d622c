// The definitions that the boss and its reaper process share.
import type { WorkerRecord } from './descendants.js';

/** Milliseconds that workers get after their boss has died. Twice this, for a pool within a pool, is under two seconds. */
export const GRACE_PERIOD = 700;

/** One thing that the reaper cleans up if the boss dies. */
export interface ReaperEntry {
  /** A process group to kill. */
  group?: number;
  /** The group's leader, if its descendants in other groups are killed too. */
  worker?: WorkerRecord;
  /** A file or folder to remove. */
  path?: string;
  /** Whether the folder that holds `path` goes too, if it is empty then. */
  withEmptyFolder?: boolean;
}
