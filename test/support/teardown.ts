// Runs after every test: undoes what the helpers set up, and fails the test if a process is left behind.
import { randomUUID } from 'node:crypto';
import { afterEach, expect } from 'vitest';
import { removeFolders, runCleanups, until } from './helpers.ts';
import { newerProcesses } from './processes.ts';

// Every descendant inherits this, so an orphan can be told from the processes of other test files.
const mark = (process.env.BOSSWORK_TEST_MARK = randomUUID());
// It adds 70 ms to the start of every Node process.
delete process.env.NODE_EXTRA_CA_CERTS;

const leftBehind = () =>
  newerProcesses().filter(
    ({ pid, parent, text }) => pid !== process.pid && (parent === process.pid || text.includes(mark)),
  );

afterEach(async () => {
  await runCleanups();
  let left;
  await until(() => (left = leftBehind()).length === 0, 5000).catch(() => undefined);
  for (const { pid } of left) process.kill(pid, 'SIGKILL');
  expect(
    left.map(({ text }) => text.slice(0, 200)),
    'processes left behind',
  ).toEqual([]);
  removeFolders();
});
