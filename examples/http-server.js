// An ordinary server, which knows nothing of bosswork. Its workers share the port:
//   npx bosswork serve examples/http-server.js -j 4 --pid-file web.pid
//   npx bosswork ctl restart --pid-file web.pid
import { createServer } from 'node:http';

const server = createServer((request, response) => response.end(`Hello from worker ${process.pid}\n`));

server.listen(process.env.PORT ?? 3000, '127.0.0.1', () => {
  console.log(`Listening on http://127.0.0.1:${server.address().port}`);
});
