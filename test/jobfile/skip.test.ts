import { Readable } from 'node:stream';
import { expect, test } from 'vitest';
import { parseBytes } from '../../src/jobfile/read-jobs.ts';
import { collect } from '../support/helpers.ts';
import { project } from '../support/run.ts';
import { brief, jobsOf } from './support.ts';

test.for([
  ['lines', 'a\r\n\r\nb\r\n\0\r\n', {}, ['b', '!4']],
  ['lines', 'a\rb\nc\n\n d\n', { trim: false }, ['', ' d']],
  ['lines', 'a\nb\0c\0d\0', { null: true }, ['d']],
  ['jsonl', 'a\rb\r1\r{\r', {}, [1, '!4']],
  ['json', 'HTTP/1.1 200 OK\r\n\r\n{"data":[1,\nx]}', { pick: 'data' }, [1, '!4']],
  ['yaml', 'a\nb\n- 1\n- [\n', {}, [1, '!4']],
  ['csv', '"open\nx,y\nid,name\n1,a\n2,b,c\n3,d\n', {}, [{ id: '1', name: 'a' }, '!5', { id: '3', name: 'd' }]],
])('`skip` drops two lines of %s %j, and keeps line numbers', async ([format, text, given, jobs]) => {
  const options = { ...given, format, skip: 2 };
  expect(await jobsOf('t', text, options)).toEqual(jobs);
  const bytes = Readable.from([...Buffer.from(text)].map((byte) => Buffer.of(byte)));
  const batches = await collect(parseBytes(bytes, { name: 't', live: false }, format, options));
  expect(batches.flat().map(brief)).toEqual(jobs);
});

test('--header-rows counts from --skip, in each file', async () => {
  const { run } = project({ 'a.csv': 'Stock\nid,name\nKey,Part\n1,a\n', 'b.csv': '\nid,name\nKey,Part\n2,b\n' });
  const outcome = await run(['a.csv', 'b.csv', '--skip', '1', '--header-rows', '2', '-kq', '-c', 'echo {name}']);
  expect(outcome).toMatchObject({ code: 0, stdout: 'a\nb\n', stderr: '' });
});

test('--skip applies to each file, and warns of one that it leaves empty', async () => {
  const { run } = project({ 'a.csv': 'x,y\nx,y\nid,name\n1,a\n', 'b.csv': 'x\n', 'c.csv': '\n\nid,name\n2,b\n' });
  const { code, stdout, stderr } = await run(['a.csv', 'b.csv', 'c.csv', '--skip', '2', '-kq', '-c', 'echo {name}']);
  expect({ code, stdout }).toEqual({ code: 0, stdout: 'a\nb\n' });
  expect(stderr).toContain('b.csv: --skip 2 leaves no lines.');
});
