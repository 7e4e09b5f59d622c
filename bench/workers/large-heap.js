// Keeps about 1 GB of small objects alive, and replaces them job by job.
const lists = [];
let count = 0;

export function work({ n }) {
  lists[count++ % 130] = Array.from({ length: 50_000 }, (_, i) => ({ i, name: `item ${i}`, pair: [n, i] }));
  return n + 1;
}

export default work;
