// Answers /N with N + 1 after 50 ms. Prints its port, and exits when its stdin ends.
import { createServer } from 'node:http';

const server = createServer(({ url }, response) => setTimeout(() => response.end(`${Number(url.slice(1)) + 1}`), 50));
server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }, () => console.log(server.address().port));
process.stdin.resume().on('end', () => process.exit());
