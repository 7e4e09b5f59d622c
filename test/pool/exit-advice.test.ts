import { expect, test } from 'vitest';
import { caught, folder, openPool } from '../support/helpers.ts';

test.each([
  ['is killed during a job', `export default () => process.kill(process.pid, 'SIGKILL');`, 'Lower `workers`'],
  ['exits during a job', 'export default () => process.exit(3);', 'process.exit() in the handler or a library'],
  [
    'has an unhandled rejection',
    `export default () => new Promise(() => Promise.reject(new Error('lost')));`,
    'missing `await`',
  ],
  ['exits while it loads', 'process.exit(3);', 'code 3. Check its stderr, and look for a call of process.exit().'],
  ['is killed while it loads', `process.kill(process.pid, 'SIGKILL');`, 'Check its stderr and its memory use.'],
])('the error for a worker that %s says what to do', async (_name, source, advice) => {
  const pool = openPool({ worker: folder({ 'worker.js': source })('worker.js'), workers: 1 });
  expect((await caught(pool.exec(1))).message).toContain(advice);
});
