/** Returns a function that gives numbers from 0 up to 1, the same ones for the same seed. */
export function randomFrom(state) {
  return () => {
    state = (state + 0x9e3779b9) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    return (Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 0) / 2 ** 32;
  };
}

/** Each name as many times as its weight says, so that a uniform pick follows the weights. */
export const weighted = (weights) => Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill(name));
