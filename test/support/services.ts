import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createServer } from 'node:net';
import { serve } from 'bosswork';
import { cleanups, cli, folder, readLines, until } from './helpers.ts';
import { isAlive } from './processes.ts';

/** A port that was free a moment ago, from below the range that the system gives to outgoing connections. */
export async function freePort() {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 20_000);
    const server = createServer().listen(port, '127.0.0.1');
    const isFree = await once(server, 'listening').catch(() => false);
    await new Promise((resolve) => server.close(resolve));
    if (isFree) return port;
  }
}

/** An HTTP server that answers with its version and pid, after as many milliseconds as the path says. */
export const server = (version = 'v1', more = '') => `import { createServer } from 'node:http';
  const server = createServer((request, response) => {
    setTimeout(() => response.end('${version} ' + process.pid), Number(request.url.slice(1)));
  }).listen(Number(process.env.PORT), '127.0.0.1');
  ${more}`;

/** A run function that notes its life in the file \`notes\`. */
export const daemon = (body = 'await worker.sleep(120_000);') => `import { appendFileSync } from 'node:fs';
  const note = (line) => appendFileSync(new URL('notes', import.meta.url), line + '\\n');
  export const reload = (workerData) => { if (workerData === 'bad') throw new Error('no good'); note('reload ' + workerData); };
  export const teardown = () => note('teardown');
  export default async (worker) => { note('start'); ${body} note('stop'); };`;

export function get(target, path = '/', agent = false) {
  const place = typeof target === 'number' ? { host: '127.0.0.1', port: target } : { socketPath: target };
  return new Promise((resolve, reject) => {
    request({ ...place, path, agent, method: 'POST' }, (response) =>
      resolve(response.toArray().then((parts) => parts.join(''))),
    )
      .on('error', reject)
      .end();
  });
}

/** Keeps keep-alive connections busy, some with slow requests, until `stop()` gives what they saw. */
export function load(port, connections = 20) {
  const agent = new Agent({ keepAlive: true });
  const seen = { errors: [], answers: new Set() };
  let running = true;
  const loops = Array.from({ length: connections }, async (_, i) => {
    const path = i === 0 ? '/1300' : i < 4 ? '/200' : '/2';
    while (running && seen.errors.length < 100) {
      await get(port, path, agent).then(
        (answer) => seen.answers.add(answer),
        (error) => seen.errors.push(error.message),
      );
    }
  });
  const stop = async () => {
    running = false;
    await Promise.all(loops);
    agent.destroy();
    return seen;
  };
  cleanups.push(() => ((running = false), agent.destroy()));
  return { stop, seen };
}

/** `serve()` on a module with this source. The handle is wrapped, since awaiting it means something. */
export function openService(source, options = {}, files = {}) {
  const path = folder({ 'app.js': source, ...files });
  const own = typeof options === 'function' ? options(path) : options;
  const service = serve({ worker: path('app.js'), workers: 2, signals: false, ...own });
  cleanups.push(() => service.stop({ force: true }).catch(() => undefined));
  return { path, service, notes: () => readLines(path('notes')) };
}

/** A service that is ready, with a free port in PORT. `options.of` makes options from the folder's paths. */
export async function web(source, options = {}, files = {}) {
  const port = await freePort();
  const opened = openService(
    source,
    (path) => ({ env: { PORT: String(port) }, cwd: path(), ...(options.of?.(path) ?? options) }),
    files,
  );
  await opened.service;
  return { ...opened, port };
}

export const NOTE = "const note = (line) => process.getBuiltinModule('fs').appendFileSync('notes', line + '\\n');";

/** A folder for `bosswork serve` and `bosswork ctl`, with a free port in PORT. */
export async function site(files) {
  const path = folder(files);
  const port = await freePort();
  const command = (args) => cli(args, { cwd: path(), env: { PORT: String(port) } });
  const ctl = (...args) => command(['ctl', ...args, '--pid-file', 'pid']).ended;
  const begin = (...args) => command(['serve', '--pid-file', 'pid', ...args]);
  cleanups.push(() => {
    const pid = Number(readLines(path('pid'))[0]);
    if (pid && pid !== process.pid && isAlive(pid)) process.kill(pid, 'SIGKILL');
  });
  return {
    path,
    port,
    command,
    ctl,
    begin,
    notes: () => readLines(path('notes')),
    status: async () => JSON.parse((await ctl('status', '--json')).stdout || 'null'),
    async serving(...args) {
      const run = begin(...args);
      await until(() => /serving/.test(run.stderr + readLines(path('log')).join()) || run.child.exitCode !== null);
      if (run.child.exitCode) throw new Error(run.stderr);
      return run;
    },
  };
}
