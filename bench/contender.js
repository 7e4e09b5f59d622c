// One round of one contender, in a process of its own. Prints its figures as JSON.
import { POOLS } from './pools.js';
import { WORKLOADS } from './workloads.js';

const { pool, workload, settings } = JSON.parse(process.argv[2]);
let opened;
const figures = await WORKLOADS[workload](async (given) => (opened = await POOLS[pool](given)), settings);
console.log(JSON.stringify(figures));
await opened.close();
process.exit(0);
