import { randomBytes } from 'node:crypto';
import { readdirSync, readlinkSync, statfsSync, statSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { collect, fixture, folder, openPool, range, readLines, runAll, start, statuses } from '../support/helpers.ts';

const [KIB, MIB] = [1024, 1024 * 1024];
const ECHO = { handler: 'echo' };

function hasRoom() {
  const { bavail, bsize } = statfsSync('/dev/shm');
  return bavail * bsize > 256 * MIB;
}

function sharedFilesOf(pid) {
  return readdirSync(`/proc/${pid}/fd`).flatMap((name) => {
    try {
      const path = `/proc/${pid}/fd/${name}`;
      return readlinkSync(path).startsWith('/dev/shm/') ? [statSync(path)] : [];
    } catch {
      return [];
    }
  });
}

function usePipeOnly() {
  vi.stubEnv('BOSSWORK_SHARED_MEMORY', '0');
  onTestFinished(() => void vi.unstubAllEnvs());
}

describe.each(['the shared file', 'the pipe'])('through %s', (path) => {
  test.each([1, 12])('buffers of all sizes come back whole, with concurrency %i', async (concurrency) => {
    if (path === 'the pipe') usePipeOnly();
    const pool = openPool({ concurrency });
    const sizes = [64 * KIB - 1, 64 * KIB, 100_001, 3 * MIB, 8 * MIB, 8 * MIB + 1, 1, 5 * MIB, 0, MIB];
    const sent = [...sizes, ...sizes].map((size) => randomBytes(size));
    const back = await Promise.all(sent.map((bytes) => pool.exec(bytes, ECHO)));
    expect(back.map((bytes, i) => bytes.equals(sent[i]))).toEqual(sent.map(() => true));
  });

  test('a job with a large buffer that kills its worker has run once, and the jobs behind it run too', async () => {
    if (path === 'the pipe') usePipeOnly();
    const log = folder()('log');
    const jobs = range(12).map((n) => ({ log, padding: Buffer.alloc(100 * KIB), die: n % 4 === 3 && 'kill' }));
    const results = await runAll(openPool({ workers: 1 }), jobs, { onResult: () => undefined });
    expect(statuses(results)).toEqual(jobs.map(({ die }) => (die ? 'failed' : 'done')));
    expect(readLines(log).map(Number)).toEqual(range(12, 1));
  });

  test('buffers keep their order among other messages, and their content when the sender reuses them', async () => {
    if (path === 'the pipe') usePipeOnly();
    const worker = folder({
      'worker.js': `export default async function* (data, job) {
        const bytes = Buffer.alloc(job.workerData.length);
        for (let n = 0; n < 40; n++) {
          job.progress(bytes.fill(n));
          yield n % 2 ? n : await job.call('next', bytes);
        }
      }`,
    })('worker.js');
    const next = (bytes) => bytes.fill(bytes[0] + 1);
    const pool = openPool({ worker, workerData: Buffer.alloc(MIB), callbacks: { next } });
    const reports = [];
    const yielded = await collect(pool.stream(0, { onProgress: (bytes) => reports.push(bytes) }));
    const isFilled = (bytes, n) => bytes.equals(Buffer.alloc(MIB, n));
    expect(reports.map(isFilled)).toEqual(range(40).map(() => true));
    expect(yielded.every((value, n) => (n % 2 ? value === n : isFilled(value, n + 1)))).toBe(true);
  });
});

describe.runIf(process.platform === 'linux')('the shared file', () => {
  test('is private, has no name, stays small, and is closed with its worker', async () => {
    const pool = openPool({ workers: 1 });
    for (let n = 0; n < 30; n++) await pool.exec(Buffer.alloc(MIB), ECHO);
    const files = sharedFilesOf(process.pid);
    // Where /dev/shm is small, as in Docker, there is none.
    expect(files.length).toBe(hasRoom() ? 1 : 0);
    for (const { mode, nlink, blocks } of files) {
      expect([mode & 0o777, nlink]).toEqual([0o600, 0]);
      expect(Math.round((blocks * 512) / MIB)).toBe(2);
    }
    await pool.exec({ die: 'kill' }).catch(() => undefined);
    await pool.close();
    expect(sharedFilesOf(process.pid)).toEqual([]);
  });

  test("is inherited by neither another worker nor a job's child", async () => {
    const pool = openPool({ workers: 3 });
    await pool.ready();
    expect(pool.workers.map(({ pid }) => sharedFilesOf(pid).length)).toEqual(range(3).map(() => Number(hasRoom())));
    const source = `return process.getBuiltinModule('child_process').execSync('ls -l /proc/self/fd').toString()`;
    expect(await pool.exec(source, { handler: 'evaluate' })).not.toContain('/dev/shm');
  });

  test('does not exist with BOSSWORK_SHARED_MEMORY=0', async () => {
    usePipeOnly();
    await openPool().ready();
    expect(sharedFilesOf(process.pid)).toEqual([]);
  });

  test.each([0, 3000, 18_000])('leaves the bytes to the pipe when it cannot grow past %i blocks', async (blocks) => {
    const boss = folder({
      'boss.js': `import { randomBytes } from 'node:crypto';
        import { Pool } from 'bosswork';
        const pool = new Pool({ worker: ${JSON.stringify(fixture('echo.js'))}, workers: 1, concurrency: 4 });
        const sent = Array.from({ length: 20 }, () => randomBytes(1_000_000));
        const back = await Promise.all(sent.map((bytes) => pool.exec(bytes)));
        console.log(back.filter((bytes, i) => bytes.equals(sent[i])).length);
        await pool.close();`,
    })('boss.js');
    const run = start('sh', ['-c', `ulimit -f ${blocks}; exec "$@"`, 'sh', process.execPath, boss]);
    expect(await run.ended).toMatchObject({ code: 0, stdout: '20\n', stderr: '' });
  });
});
