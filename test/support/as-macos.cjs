// Makes a Node process on Linux see what it would on a Mac. Loading it again, or on a Mac, changes nothing.

/** XNU does give some events for a named pipe, but none for a write that overfills it, nor for the last writer's close. */
function withholdFifoEvents() {
  const { readlinkSync } = process.getBuiltinModule('fs');
  const net = process.getBuiltinModule('net');
  net.Socket = new Proxy(net.Socket, {
    construct(Socket, [options], target) {
      const socket = Reflect.construct(Socket, [options], target);
      if (options?.fd !== undefined && readlinkSync(`/dev/fd/${options.fd}`).startsWith('/')) {
        socket._handle.readStop();
        socket._handle.readStart = () => 0;
      }
      return socket;
    },
  });
  process.getBuiltinModule('module').syncBuiltinESMExports();
}

/** Apple's ps tells the second in which a process has started by the same clock as `Date.now()` and file times. */
function agreeWithPs() {
  const [{ now }, lag] = [Date, Number(process.env.PS_CLOCK_LAG ?? 0)];
  Date.now = () => now() - lag;
  const fs = process.getBuiltinModule('fs');
  for (const name of ['statSync', 'lstatSync']) {
    const original = fs[name];
    fs[name] = (...args) => {
      const stats = original(...args);
      if (typeof stats?.mtimeMs === 'number') stats.mtimeMs -= lag;
      return stats;
    };
  }
  process.getBuiltinModule('module').syncBuiltinESMExports();
}

if (process.platform === 'linux') {
  Object.defineProperty(process, 'platform', { value: 'darwin' });
  withholdFifoEvents();
  agreeWithPs();
}
