// Runs the Windows suite with Node's own test runner, since vitest does not start under Wine.
// Usage: run.js [--report FILE] [PART OF A TEST FILE'S NAME]
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { run } from 'node:test';
import { spec } from 'node:test/reporters';
import { parseArgs } from 'node:util';

if (process.platform !== 'win32') throw new Error('This suite is for Windows. On Linux, use `npm run test:wine`.');

const { values, positionals } = parseArgs({ options: { report: { type: 'string' } }, allowPositionals: true });
const files = readdirSync(import.meta.dirname)
  .filter((name) => name.endsWith('.check.js') && name.includes(positionals[0] ?? ''))
  .map((name) => join(import.meta.dirname, name));

// The fields of vitest's JSON report that .ci/count.js reads. A file that cannot run counts as a failed test.
const report = { numTotalTests: 0, numPassedTests: 0, testResults: [] };
run({ files, concurrency: 2 })
  .on('test:pass', ({ skip, todo }) => {
    report.numTotalTests++;
    if (!skip && !todo) report.numPassedTests++;
  })
  .on('test:fail', () => report.numTotalTests++)
  .on('end', () => {
    if (values.report) writeFileSync(values.report, JSON.stringify(report));
    process.exitCode = report.numTotalTests > 0 && report.numPassedTests === report.numTotalTests ? 0 : 1;
  })
  .compose(new spec())
  .pipe(process.stdout);
