// One round of one contender, in a process of its own. Prints its figures as JSON.
import { POOLS } from './pools.js';
import { PROGRAMS } from './programs.js';
import { WORKLOADS } from './workloads.js';

const { pool, workload, settings } = JSON.parse(process.argv[2]);
let opened;
const open = async (given) => (opened = await POOLS[pool](given));
const figures = await (PROGRAMS[workload]?.(pool, settings) ?? WORKLOADS[workload](open, settings));
console.log(JSON.stringify(figures));
await opened?.close();
process.exit(0);
