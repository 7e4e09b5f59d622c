// Adds up vitest's JSON reports. A skipped test, a file that could not run, or no test at all is a failure.
// Failures are named again here, so that the end of a long log is enough to find them.
import { existsSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';

function describe(report, file, title, messages) {
  console.log(`FAILED in ${basename(report, '.report')}: ${file} > ${title}`);
  console.log(messages.join('\n').slice(0, 1500));
}

let passed = 0;
let failed = 0;
for (const file of process.argv.slice(2)) {
  if (!existsSync(file)) {
    failed++;
    continue;
  }
  const report = JSON.parse(readFileSync(file, 'utf8'));
  const broken = report.testResults.filter(
    ({ status, assertionResults }) => status === 'failed' && assertionResults.every((test) => test.status !== 'failed'),
  );
  for (const { name, message } of broken) describe(file, name, 'the file', [message]);
  for (const { name, assertionResults } of report.testResults)
    for (const { status, fullName, failureMessages } of assertionResults)
      if (status !== 'passed') describe(file, name, fullName, failureMessages ?? [status]);
  passed += report.numPassedTests;
  failed += report.numTotalTests - report.numPassedTests + broken.length;
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed === 0 && passed > 0 ? 0 : 1;
