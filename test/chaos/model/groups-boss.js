// One run of the batch in groups.js. It is its own worker module.
import { isWorker, Pool, readJobs } from 'bosswork';
import { eventWriter } from './events.js';

const { input, log, journal, journalData, chunk, ordered, ending, after, failEvery } = JSON.parse(process.argv[2]);
const write = eventWriter(log);

export default (rows, job) => {
  const names = rows.map(({ name }) => name);
  write('start', { names });
  if (job.id % failEvery === 0) throw new Error('refused');
  write('return', { names });
  return names;
};

if (!isWorker) {
  const onResult = ({ status, value, resumed }) =>
    status === 'done' && write(resumed ? 'resumed' : 'done', { names: value });
  const pool = new Pool({ worker: import.meta.url, workers: 2, journal, journalData, onResult });
  let count = 0;
  try {
    for await (const { resumed } of pool.map(readJobs(input, { chunk, header: true }), { ordered })) {
      if (resumed || ++count !== after || ending === 'finish') continue;
      if (ending === 'leave') break;
      process.kill(process.pid, ending);
    }
  } catch (error) {
    if (error.name !== 'InterruptedError') throw error;
  }
  await pool.close();
}
