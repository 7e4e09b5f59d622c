// Finds the run that holds a journal, and reads its live status. It takes no lock, and changes nothing.
import { readFileSync, realpathSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../core/errors.js';
import { type Claim, claimsOn } from './claims.js';
import { JournalError } from './format.js';
import { LIVE_INTERVAL, type LiveStatus } from './live-status.js';

/** What a compaction writes in its claim, in place of a live status. */
export const COMPACTING = '{"compacting":true}';

function isCompaction({ path }: Claim): boolean {
  try {
    return readFileSync(path, 'utf8') === COMPACTING;
  } catch {
    return false;
  }
}

/** The claim of the run that holds the journal, if one does. Throws if only the journal's owner can tell. */
export function liveClaimOn(path: string): Claim | undefined {
  try {
    return claimsOn(realpathSync(path)).find((claim) => claim.isLive && !isCompaction(claim));
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return undefined;
    throw new JournalError(`Only the owner of the journal ${path} can see or control its run. Run this as that user.`, {
      cause,
    });
  }
}

/**
 * Waits for the run's next update, so that the status is newer than this call. A run that is suspended or busy gives
 * its last one, and a run of an earlier version gives none.
 */
export async function liveStatusOf({ path }: Claim, since: number): Promise<LiveStatus | undefined> {
  let status: LiveStatus | undefined;
  for (const deadline = Date.now() + 6 * LIVE_INTERVAL; Date.now() < deadline; await sleep(20)) {
    try {
      status = JSON.parse(readFileSync(path, 'utf8')) as LiveStatus;
      if (status.at >= since) break;
    } catch (error) {
      if (codeOf(error) !== undefined) return undefined;
    }
  }
  return status;
}
