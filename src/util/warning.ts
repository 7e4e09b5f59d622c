// The library's process warnings.

/** `process.emitWarning` waits for the next tick, which a process that is `exiting` does not have. */
export function warn(message: string, exiting = false): void {
  const warning = Object.assign(new Error(message), { name: 'BossworkWarning' });
  if (exiting) process.emit('warning', warning);
  else process.emitWarning(warning);
}
