import { orOff } from '../checks.js';
import type { WorkerKind } from '../process/link.js';
import { ModuleKind, type ModuleOptions } from '../process/module-kind.js';
import type { Reporter } from '../process/reporter.js';
import { Dispatcher } from './dispatcher.js';
import { Intake } from './intake.js';
import { type CrewOptions, dispatchSettings, type PoolOptions } from './options.js';
import type { IntakeOptions } from './types.js';

/** The kind of worker that a pool's options describe. */
export function moduleKindOf(options: PoolOptions, extra?: Partial<ModuleOptions>): ModuleKind {
  const { worker, workerData, env, cwd, execArgv, argv, killDetached, stopOnError, workers } = options;
  const memory = orOff(options.maxWorkerMemory);
  const maxMemory = memory < Infinity ? memory : undefined;
  return new ModuleKind(
    { worker, workerData, env, cwd, execArgv, argv, killDetached, haltOnError: stopOnError, maxMemory, ...extra },
    workers === 0,
  );
}

/** The two halves of a local pool, for any kind of worker. */
export function assemble(
  options: CrewOptions & IntakeOptions,
  kind: WorkerKind,
  reporter: Reporter,
): { intake: Intake; dispatcher: Dispatcher } {
  const dispatcher = new Dispatcher(dispatchSettings(options), kind, reporter);
  const intake = new Intake(dispatcher, options, kind.task);
  dispatcher.onCannotStart = (error) => intake.fail(error);
  return { intake, dispatcher };
}
