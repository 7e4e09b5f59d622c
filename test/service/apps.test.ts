// Apps as people write them, for plain Node or for pm2.
import { expect, test } from 'vitest';
import { until } from '../support/helpers.ts';
import { daemon, get, NOTE, server, site, web } from '../support/services.ts';
import { oneIn, slow } from '../support/suites.ts';

oneIn(3).each([
  [['app.js', '-j', '2', '--instance-var', 'N', '--', '--mode', 'x']],
  [['--config', 'c.yaml', '--', '--mode', 'x']],
  [['--config', 'all.yaml']],
])('serve %j passes arguments and the instance number', async (args) => {
  const config = 'worker: app.js\nworkers: 2\ninstanceVar: N';
  const { serving, notes } = await site({
    'app.js': server('v1', `${NOTE} note([process.env.N, ...process.argv.slice(2)]);`),
    'c.yaml': config,
    'all.yaml': `${config}\nargv: [--mode, x]`,
  });
  await serving(...args);
  expect(notes().sort()).toEqual(['0,--mode,x', '1,--mode,x']);
});

slow.each([
  ['exits', "server.close(() => setTimeout(() => (note('clean'), process.exit(0)), 100))"],
  ['never exits', "note('clean')"],
])('a SIGINT handler that %s runs after the last request', async (_, body) => {
  const more = `${NOTE} setInterval(() => {}, 1000); server.on('request', () => note('asked')); process.on('SIGINT', () => ${body});`;
  const { port, service, notes } = await web(server('v1', more), { workers: 1, shutdownTimeout: Infinity });
  const answer = get(port, '/300');
  await until(() => notes().length === 1);
  expect([await service.stop(), await answer, notes()]).toEqual([
    { killed: 0 },
    expect.stringMatching(/^v1/),
    ['asked', 'clean'],
  ]);
});

const START = `async function start() {
  note('start');
  await new Promise((resolve) => setTimeout(resolve, 100));
  process.getBuiltinModule('http').createServer((_, response) => response.end('hi')).listen(process.env.PORT, '127.0.0.1');
}`;

oneIn(5).each([
  ['app.js', `export default ${START}\nstart();`],
  ['app.ts', `export default ${START}\nvoid start().catch((error: unknown) => console.error(error));`],
  ['app.cjs', `${START}\nmodule.exports = start;\nif (require.main === module) start();`],
  [
    'app.js',
    `export default ${START}\nprocess.getBuiltinModule('timers/promises')\n  .setTimeout(200)\n  .then(() => start());`,
  ],
  ['app.js', `export default ${START}\nif (process.env.NEVER_SET) start();`],
])('the default export of %s starts once (case %#)', async (name, source) => {
  const of = (path) => ({ worker: path(name), workers: 1 });
  const { port, notes } = await web('', { of }, { [name]: `${NOTE}\n${source}` });
  expect([await until(() => get(port).catch(() => false)), notes()]).toEqual(['hi', ['start']]);
});

test.each([
  [['serve', 'app.js', 'live'], 'Put its arguments after --'],
  [['serve', 'app.js', '--ready-url', 'health'], "such as '/health'"],
  [['serve', 'app.js', '--instance-var', 'A=1'], 'NODE_APP_INSTANCE'],
  [['serve', 'app.js', '--wait-ready', '-j', '0'], 'does not go with 0 workers'],
  [['ctl', 'stop', '--no-wait', '--control', 'x'], 'goes with restart or upgrade'],
  [['ctl', 'stop', '--check', '--control', 'x'], 'goes with status'],
])('%j is refused', async (args, advice) => {
  const { command } = await site({ 'app.js': daemon() });
  expect(await command(args).ended).toMatchObject({ code: 2, stderr: expect.stringContaining(advice) });
});
