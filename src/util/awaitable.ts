/** Makes a handle that can be used at once, and that can also be awaited until `ready`. */
export function awaitable<Handle extends object>(handle: Handle, ready: Promise<unknown>): Handle & Promise<Handle> {
  const promise = ready.then(() => {
    // From now on it is no promise, or resolving with it would never end.
    for (const name of Object.keys(methods)) Reflect.deleteProperty(handle, name);
    return handle;
  });
  const methods = {
    then: promise.then.bind(promise),
    catch: promise.catch.bind(promise),
    finally: promise.finally.bind(promise),
  };
  return Object.assign(handle, methods) as Handle & Promise<Handle>;
}
