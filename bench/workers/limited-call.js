// One call of limited-api.js. Only bosswork passes `job`.
import { Agent, get } from 'node:http';

const agent = new Agent({ keepAlive: true });

export default async function call({ port, tokens }, job) {
  const status = await new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, path: `/${tokens}`, agent }, (response) => {
      response.resume().on('end', () => resolve(response.statusCode));
    }).on('error', reject);
  });
  if (status === 200) return tokens;
  job?.backOff();
  throw new Error(`HTTP ${status}`);
}
