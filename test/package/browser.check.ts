// examples/print-pdfs.js, with Puppeteer and a real Chromium.
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { cleanups, folder, linesOf, node, ROOT, until } from '../support/helpers.ts';
import { allProcesses } from '../support/processes.ts';
import { hasProgram } from '../support/programs.ts';
import { place } from './support.ts';

describe.skipIf(!hasProgram('chromium'))('print-pdfs.js', () => {
  let project;
  beforeAll(() => {
    project = place({ 'print.mjs': readFileSync(join(ROOT, 'examples/print-pdfs.js')) });
    project('npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', 'puppeteer-core@24');
    symlinkSync(ROOT, join(project.cwd, 'node_modules/bosswork'));
  }, 600_000);

  /** Prints pages from a local server, which never answers a path that starts with /hang. */
  async function print(...paths) {
    const requested = [];
    const server = createServer(({ url }, response) => {
      requested.push(url);
      if (!url.startsWith('/hang')) response.end(url);
    });
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    cleanups.push(() => server.close().closeAllConnections());
    const urls = paths.map((path) => `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`);
    const [cwd, temporary] = [folder()(), folder()()];
    const CHROMIUM = project('sh', '-c', 'command -v chromium').trim();
    const run = node([join(project.cwd, 'print.mjs'), ...urls], { cwd, env: { CHROMIUM, TMPDIR: temporary } });
    return {
      run,
      hanging: (count) => until(() => requested.filter((url) => url.startsWith('/hang')).length >= count),
      // Chromium overwrites its environment, but its command line names the profile.
      processes: () => allProcesses().filter(({ text }) => text.includes(temporary)),
      profiles: () => readdirSync(temporary).filter((name) => name.startsWith('pdfs-')),
      pdfs: () =>
        readdirSync(cwd).filter(
          (name) => name.endsWith('.pdf') && readFileSync(join(cwd, name), 'latin1').endsWith('%%EOF\n'),
        ),
    };
  }

  test('fails only the page that hangs, and leaves no browser and no profile', async () => {
    const { run, processes, profiles, pdfs } = await print('/a', '/hang', '/b');
    const { code, stdout } = await run.ended;
    expect([code, pdfs(), processes(), profiles()]).toEqual([1, ['1.pdf', '3.pdf'], [], []]);
    expect(linesOf(stdout)[1]).toContain('ran longer than its `timeout`');
  });

  test('goes on with new browsers when both have crashed', async () => {
    const { run, hanging, processes, pdfs } = await print('/hang1', '/hang2', '/a', '/b', '/c');
    await hanging(2);
    const browsers = processes().filter(({ text }) => text.includes('--user-data-dir') && !text.includes('--type='));
    expect(browsers).toHaveLength(2);
    for (const { pid } of browsers) process.kill(pid, 'SIGKILL');
    const { code } = await run.ended;
    expect([code, pdfs(), processes()]).toEqual([1, ['3.pdf', '4.pdf', '5.pdf'], []]);
  });

  test('leaves no browser and no profile after Ctrl-C', async () => {
    const { run, hanging, processes, profiles } = await print('/hang1', '/hang2', '/a');
    await hanging(2);
    process.kill(-run.pid, 'SIGINT');
    const { code } = await run.ended;
    expect([code, processes(), profiles()]).toEqual([130, [], []]);
  });

  test('leaves no browser when the boss is killed', async () => {
    const { run, hanging, processes } = await print('/hang1', '/hang2');
    await hanging(2);
    expect(processes().filter(({ text }) => text.includes('--type=renderer'))).not.toEqual([]);
    run.kill('SIGKILL');
    await until(() => processes().length === 0);
  });
});
