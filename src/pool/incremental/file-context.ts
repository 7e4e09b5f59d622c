// Runs in the boss: what the jobs with files of one group share, and how their paths and contents are named.
import { type Content, Contents } from '../../files/contents.js';
import { OutputClaims } from '../../files/output-claims.js';
import { within } from '../../files/paths.js';
import type { Output } from '../../files/staged-outputs.js';
import { TemporaryFolders } from '../../files/temporary-folders.js';
import { lockFolderOf } from '../../journal/claims.js';
import { type FileState, NO_CONTENT } from '../../journal/job-state.js';
import type { PoolJob } from '../queue/job.js';
import type { FileSettings, IncrementalHost } from './host.js';

export interface FileContext {
  readonly host: IncrementalHost;
  readonly settings: FileSettings;
  readonly claims: OutputClaims;
  readonly contents: Contents;
  readonly folders: TemporaryFolders;
  /** The journal and its lock, which change in every run. */
  readonly journalPaths: string[];
}

export function fileContextOf(host: IncrementalHost): FileContext {
  const settings = host.fileSettings();
  const journal = settings.protectedFiles.find(({ role }) => role === 'the journal')?.file;
  return {
    host,
    settings,
    claims: new OutputClaims(settings.protectedFiles),
    contents: new Contents(),
    folders: new TemporaryFolders(host.journal()?.id),
    journalPaths: typeof journal === 'string' ? [journal, lockFolderOf(journal)] : [],
  };
}

export const locate = (names: string[], folder: string): Output[] =>
  names.map((name) => ({ name, path: within(folder, name) }));

export const outputsOf = (job: PoolJob, { folder }: FileSettings): Output[] =>
  locate(job.settings.needs?.writes ?? [], folder);

export const stateOf = (path: string, content: Content | undefined): FileState => ({
  path,
  hash: content?.hash ?? NO_CONTENT,
  stamp: content?.isFresh ? undefined : content?.stamp,
});
