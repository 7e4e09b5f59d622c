import { UsageError } from '../../core/errors.js';
import type { Boss, Request } from '../control/requests.js';
import type { Supervisor } from './supervisor.js';

function perform(supervisor: Supervisor, request: Request): unknown {
  switch (request.action) {
    case 'status':
      return supervisor.status();
    case 'dump':
      return supervisor.dump();
    case 'reload':
      return supervisor.reload();
    case 'restart':
      return supervisor.restart(request);
    case 'scale':
      return supervisor.resize(request.count).then(() => undefined);
    case 'send':
      return supervisor.signal(request.signal, request.interval);
    case 'stop':
      return supervisor.stop();
    case 'handOver':
      return supervisor.stop(request.force ? 0 : Infinity);
    case 'kill':
      return supervisor.stop(0);
    default:
      throw new UsageError(`This service knows no action ${JSON.stringify(request.action)}.`);
  }
}

/** The boss that is this process. */
export const ownBoss = (supervisor: Supervisor): Boss => ({
  ended: supervisor.ended,
  perform: async (request) => await perform(supervisor, request),
});
