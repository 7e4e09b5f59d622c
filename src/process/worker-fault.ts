// Runs in the boss: an error that a worker's module has raised outside any handler, and the words for it.
import type { IdRange } from '../wire/messages.js';

export interface WorkerFault {
  error: Error;
  /** For an uncaught error or rejection: the jobs that the worker had just run. An error of `teardown` has none. */
  recentJobs?: IdRange[];
}

export const AWAIT_HINT =
  'Look for a missing `await`, `catch` or `error` listener: a job counts as done once its handler returns, even if work that it started fails later.';

/** `job 4`, `jobs 1-3, 7` or `no job`. */
export function describeJobs(ranges: IdRange[]): string {
  if (ranges.length === 0) return 'no job';
  const list = ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(', ');
  return `${ranges.length === 1 && ranges[0][0] === ranges[0][1] ? 'job' : 'jobs'} ${list}`;
}
