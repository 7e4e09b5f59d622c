// CommonJS, because a cluster worker that loads asynchronously misses poolifier's first message.
const { isMainThread } = require('node:worker_threads');
const { ClusterWorker, ThreadWorker } = require('poolifier');
const { work } = require('./work.js');

// poolifier awaits only a function that is declared async, which costs it a little.
const task = process.env.BENCH_ASYNC ? async (data) => work(data) : work;
module.exports = new (isMainThread ? ClusterWorker : ThreadWorker)(task);
