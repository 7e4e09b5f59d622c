// What every contender's workers do. The data picks the work, so that each pool needs one handler.
const cell = new Int32Array(new SharedArrayBuffer(4));

export function work(data) {
  if (data.spin !== undefined) {
    for (const until = performance.now() + data.spin; performance.now() < until;);
    return data.n + 1;
  }
  if (data.block !== undefined) Atomics.wait(cell, 0, 0, data.block);
  if (data.wait !== undefined) return new Promise((resolve) => setTimeout(resolve, data.wait, data.n + 1));
  return data.echo ?? data.n + 1;
}

export default work;
