// The real timers and clock, for a pool in a test that uses fake ones: its workers live in real time. The build
// substitutes these for the globals and for `node:timers/promises` in all of our code (scripts/bundle.js), so no other
// file imports this one.
type Faked = { clock?: Record<string, unknown> };

/** Jest and vitest use @sinonjs/fake-timers, which keeps each original. So fakes may be installed before we load. */
function original<Owner, Name extends keyof Owner & string>(owner: Owner, name: Name): Owner[Name] {
  return ((owner[name] as Faked).clock?.[`_${name}`] as Owner[Name] | undefined) ?? owner[name];
}

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is that of the globals
function capture() {
  const timers = process.getBuiltinModule('node:timers');
  return {
    setTimeout: original(timers, 'setTimeout'),
    clearTimeout: original(timers, 'clearTimeout'),
    setInterval: original(timers, 'setInterval'),
    clearInterval: original(timers, 'clearInterval'),
    setImmediate: original(timers, 'setImmediate'),
    clearImmediate: original(timers, 'clearImmediate'),
    queueMicrotask: original(globalThis, 'queueMicrotask'),
    nextTick: original(process, 'nextTick'),
    hrtime: original(process, 'hrtime'),
    dateNow: original(globalThis, 'Date').now,
  };
}

// Shared with our files that load later, when other fakes may be in place.
const KEY = Symbol.for('bosswork.timers');
const real = ((globalThis as { [KEY]?: ReturnType<typeof capture> })[KEY] ??= capture());

export const { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate, clearImmediate, queueMicrotask } =
  real;
const { nextTick, hrtime, dateNow } = real;
export { dateNow as 'Date.now', hrtime as 'process.hrtime', nextTick as 'process.nextTick' };
