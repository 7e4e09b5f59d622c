// Runs in a service's worker. A blocked event loop cannot report its own stack, so a helper thread does. When the boss
// writes to the stack pipe, the thread pauses the main thread through the inspector and replies with a line of JSON.
import { Worker } from 'node:worker_threads';
import { STACK_PIPE } from '../../wire/messages.js';

const SOURCE = `
const pipe = new (process.getBuiltinModule('node:net').Socket)({ fd: ${STACK_PIPE} }).on('error', () => {});
pipe.on('data', () => {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  const urls = new Map();
  const answer = (stack) => {
    clearTimeout(timer);
    session.disconnect();
    pipe.write(JSON.stringify(stack) + '\\n');
  };
  const timer = setTimeout(() => answer(['(in a call to the system or to native code)']), 2000);
  session.on('Debugger.scriptParsed', ({ params }) => urls.set(params.scriptId, params.url));
  session.on('Debugger.paused', ({ params }) => {
    const frames = params.callFrames.slice(0, 50).map(({ functionName, location: { scriptId, lineNumber, columnNumber } }) =>
      'at ' + (functionName || '<anonymous>') + ' (' + [urls.get(scriptId), lineNumber + 1, columnNumber + 1].join(':') + ')');
    setImmediate(answer, frames);
  });
  session.connectToMainThread();
  session.post('Debugger.enable', () => session.post('Debugger.pause'));
});`;

export function startStackThread(): void {
  // A service must not need --allow-worker only for its stacks.
  if ((process.permission as NodeJS.ProcessPermission | undefined)?.has('worker') === false) return;
  const options = { eval: true, execArgv: [], env: {}, stdout: true, stderr: true };
  new Worker(SOURCE, options).on('error', () => undefined).unref();
}
