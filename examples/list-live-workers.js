// A daemon that takes jobs for ever, and lists its live workers twice a second. Stop it with Ctrl-C.
//   node examples/list-live-workers.js
import { setTimeout as sleep } from 'node:timers/promises';
import { InterruptedError, isWorker, Pool } from 'bosswork';

export default (ms) => sleep(ms);

function* forever() {
  for (;;) yield Math.random() * 300;
}

if (!isWorker) {
  const pool = new Pool({ worker: import.meta.url, workers: 3, jobsPerWorker: 10 });
  const timer = setInterval(() => {
    const workers = pool.workers.map(({ slot, pid, state }) => `${slot}: pid ${pid} ${state}`);
    console.log(`${pool.stats().done} done | ${workers.join(' | ')}`);
  }, 500);
  try {
    for await (const { error } of pool.map(forever(), { ordered: false })) if (error) console.error(error);
  } catch (error) {
    if (!(error instanceof InterruptedError)) throw error;
    console.log(`Stopped by ${error.signal}, with ${pool.workers.length} workers left.`);
  } finally {
    clearInterval(timer);
  }
}
