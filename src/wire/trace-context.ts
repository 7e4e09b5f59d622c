// Carries an OpenTelemetry context from the caller of a job to its handler. It uses the objects that
// `@opentelemetry/api` registers globally, so it needs no dependency and does nothing in an app without them.

/** What the app's propagator makes of a context, such as `traceparent` and `baggage`. */
export type TraceCarrier = Record<string, string>;

interface RegisteredApi {
  context?: { active(): unknown; with<Value>(context: unknown, run: () => Value): Value };
  propagation?: {
    inject(context: unknown, carrier: TraceCarrier, setter: typeof ACCESSOR): void;
    extract(context: unknown, carrier: TraceCarrier, getter: typeof ACCESSOR): unknown;
  };
}

const KEY = Symbol.for('opentelemetry.js.api.1');
const shared = globalThis as { [KEY]?: RegisteredApi };

const ACCESSOR = {
  keys: (carrier: TraceCarrier): string[] => Object.keys(carrier),
  get: (carrier: TraceCarrier, key: string): string | undefined => carrier[key],
  set: (carrier: TraceCarrier, key: string, value: string): void => void (carrier[key] = value),
};

/** Undefined if there is nothing to carry. */
export function activeTrace(): TraceCarrier | undefined {
  const api = shared[KEY];
  if (!api?.context || !api.propagation) return undefined;
  const carrier: TraceCarrier = {};
  api.propagation.inject(api.context.active(), carrier, ACCESSOR);
  return Object.keys(carrier).length > 0 ? carrier : undefined;
}

export function withTrace<Value>(carrier: TraceCarrier | undefined, run: () => Value): Value {
  const { context, propagation } = shared[KEY] ?? {};
  if (!carrier || !context || !propagation) return run();
  return context.with(propagation.extract(context.active(), carrier, ACCESSOR), run);
}
