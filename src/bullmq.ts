export { RemotePool, type RemotePoolOptions } from './remote/remote-pool.js';
export { type QueueNode, work, type WorkOptions } from './remote/work.js';
