// One round of one contender, in a process of its own. Prints its figures as JSON.
import { POOLS } from './pools.js';
import { WORKLOADS } from './workloads.js';

const { pool, workload, settings } = JSON.parse(process.argv[2]);
let opened;
const open = async (given) => (opened = await POOLS[pool](given));

// Loaded only if needed, or a pool's start would find Node's own modules loaded already.
async function runProgram() {
  const [{ PROGRAMS }, { SERVICES }, { QUEUES }, { REQUESTS }, { LIMITS }, { FILES }, { OVERLOAD }] = await Promise.all(
    ['programs', 'services', 'queues', 'requests', 'limits', 'files', 'overload'].map((name) => import(`./${name}.js`)),
  );
  return { ...PROGRAMS, ...SERVICES, ...QUEUES, ...REQUESTS, ...LIMITS, ...FILES, ...OVERLOAD }[workload](
    pool,
    settings,
  );
}

const figures = await (WORKLOADS[workload]?.(open, settings) ?? runProgram());
console.log(JSON.stringify(figures));
// A peer's close does not always resolve.
const giveUp = setTimeout(() => process.exit(0), 5000);
await opened?.close();
clearTimeout(giveUp);
// Not at once: `process.exit()` can deadlock while V8 is compiling on another thread.
setTimeout(() => process.exit(0), 500).unref();
