import { expect, test } from 'vitest';
import { fixture, folder, node } from '../support/helpers.ts';
import { workbook } from './archives.ts';

const PROGRAM = `
  const session = new Session();
  const urls = [];
  session.connect();
  session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
  session.post('Debugger.enable');
  const loaded = () => ['/dist/pipeline-', '/yauzl/', '/saxen/', '/numfmt/'].filter((part) => urls.join().includes(part));
  const report = { imported: loaded() };
  try {
    readJobs('t.jsonl', { skip: -1 });
  } catch (error) {
    report.badOption = error.message;
  }
  (async () => {
    const pool = new Pool({ worker: ${JSON.stringify(fixture('echo.js'))}, workers: 1, onResult() {} });
    for await (const job of readJobs('t.jsonl')) pool.addJob(job);
    report.statuses = (await pool.run()).map(({ status }) => status);
    report.text = loaded();
    for await (const job of readJobs('t.xlsx')) report.row = job;
    report.workbook = loaded();
    console.log(JSON.stringify(report));
  })();`;

test.for([
  ['main.mjs', `import { Session } from 'node:inspector';\nimport { Pool, readJobs } from 'bosswork';`],
  ['main.cjs', `const { Session } = require('node:inspector');\nconst { Pool, readJobs } = require('bosswork');`],
])('%s loads the readers and their packages on demand', async ([name, imports]) => {
  const path = folder({
    [name]: imports + PROGRAM,
    't.jsonl': '1\n{\n',
    't.xlsx': workbook([{ rows: [['day'], [['s="1"', '<v>45351</v>']]] }], { format: 14 }),
  });
  const { stdout } = await node([name], { cwd: path() }).ended;
  expect(JSON.parse(stdout)).toEqual({
    imported: [],
    badOption: expect.stringContaining('`skip`'),
    statuses: ['done', 'failed'],
    text: ['/dist/pipeline-'],
    row: { day: '2024-02-29' },
    workbook: ['/dist/pipeline-', '/yauzl/', '/saxen/', '/numfmt/'],
  });
});
