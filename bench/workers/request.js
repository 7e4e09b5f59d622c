// node:http, because fetch needs so much CPU that it would be what is measured.
import { Agent, get } from 'node:http';

const agent = new Agent({ keepAlive: true, maxFreeSockets: 500 });

export default ({ port, n }) =>
  new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, path: `/${n}`, agent }, (response) => {
      let body = '';
      response.on('data', (chunk) => (body += chunk));
      response.on('end', () => resolve(Number(body)));
      response.on('error', reject);
    }).on('error', reject);
  });
