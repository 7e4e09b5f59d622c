// Drives headless Chromium through the DevTools protocol, on a pipe.
import { pathToFileURL } from 'node:url';
import { cleanups, folder, start, until } from './helpers.ts';

const FLAGS = [
  ...['--headless', '--disable-gpu', '--no-first-run', '--disable-background-networking', '--disable-component-update'],
  ...['--disable-sync', '--disable-quic', '--remote-debugging-pipe'],
  ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
];

/** A browser with one tab, which is closed after the test. */
export async function openBrowser() {
  const home = folder()();
  const options = { stdio: ['pipe', 'pipe', 'pipe', 'pipe', 'pipe'], env: { HOME: home, TMPDIR: home } };
  const browser = start('chromium', [...FLAGS, `--user-data-dir=${home}`, 'about:blank'], options);
  const [, , , requests, replies] = browser.child.stdio;
  const [waiting, events] = [new Map(), []];
  let [unread, lastId] = ['', 0];
  replies.setEncoding('utf8').on('data', (text) => {
    const messages = (unread + text).split('\0');
    unread = messages.pop();
    for (const message of messages.map((each) => JSON.parse(each)))
      if (message.id) waiting.get(message.id)(message);
      else events.push(message);
  });
  const call = (method, params, sessionId) =>
    new Promise((resolve, reject) => {
      waiting.set(++lastId, ({ result, error }) => (error ? reject(new Error(error.message)) : resolve(result)));
      requests.write(`${JSON.stringify({ id: lastId, method, params, sessionId })}\0`);
    });
  cleanups.push(() => {
    void call('Browser.close');
    return browser.ended;
  });

  const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
  const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
  const send = (method, params) => call(method, params, sessionId);
  for (const domain of ['Page', 'Runtime', 'Network', 'Log']) await send(`${domain}.enable`);
  const eventsOf = (...methods) => events.filter(({ method }) => methods.includes(method)).map(({ params }) => params);

  /** Calls a function in the page. */
  async function evaluate(act, ...args) {
    const expression = `(${act})(...${JSON.stringify(args)})`;
    const reply = await send('Runtime.evaluate', { expression, returnByValue: true, awaitPromise: true });
    if (reply.exceptionDetails) throw new Error(reply.exceptionDetails.exception.description);
    return reply.result.value;
  }

  return {
    send,
    evaluate,
    async open(file) {
      events.length = 0;
      await send('Page.navigate', { url: pathToFileURL(file).href });
      await until(() => eventsOf('Page.loadEventFired').length > 0);
    },
    /** The text of each element that matches and can be seen. */
    texts: (selector) =>
      evaluate(
        (wanted) =>
          [...globalThis.document.querySelectorAll(wanted)]
            .filter((element) => element.checkVisibility())
            .map((element) => element.textContent),
        selector,
      ),
    requests: () => eventsOf('Network.requestWillBeSent').map(({ request }) => request.url),
    /** Errors, violations of the page's policy, and anything that it logs. */
    messages: () => eventsOf('Runtime.exceptionThrown', 'Runtime.consoleAPICalled', 'Log.entryAdded'),
  };
}
