export { RemotePool, type RemotePoolOptions } from './remote/producer/remote-pool.js';
export { type QueueNode, work, type WorkOptions } from './remote/consumer/work.js';
