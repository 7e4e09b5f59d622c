import { readJobs } from 'bosswork';
import { formatOf, parseBytes } from '../../src/jobfile/read-jobs.ts';
import { caught, collect, folder } from '../support/helpers.ts';

/** A malformed record as `!line`, so that a table of cases can show where it stands among the jobs. */
export const brief = (job) => (job?.code === 'ERR_MALFORMED_RECORD' ? `!${job.line}` : job);

export const saved = (name, content) => folder({ [name]: content })(name);
export const read = (name, content, options?) => collect(readJobs(saved(name, content), options));
export const jobsOf = async (name, content, options?) => (await read(name, content, options)).map(brief);

/** The jobs and the warnings of a file. */
export async function outcomeOf(name, content, options = {}) {
  const warnings = [];
  const settings = { ...options, reporter: { warn: (warning) => warnings.push(warning) } };
  const batches = await collect(parseBytes([Buffer.from(content)], { name, live: false }, formatOf(name), settings));
  return { jobs: batches.flat().map(brief), warnings };
}

export async function refusalOf(name, content, options?) {
  const error = await caught(read(name, content, options));
  if (error.code !== 'ERR_USAGE') throw error;
  return error.message;
}
