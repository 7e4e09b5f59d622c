// The Windows functions that Node lacks, called through koffi. Nothing is loaded before the first call.
import { UsageError } from '../../core/errors.js';
import { loadPackage } from '../../core/installation.js';

/** A Windows HANDLE, or 0 for none. */
export type Handle = number | bigint;

/** A BOOL result is 0 after a failure. Structures are buffers, in their 64-bit layout. */
interface Api {
  CloseHandle(handle: Handle): number;
  GetLastError(): number;
  GetCurrentProcess(): Handle;
  OpenProcess(access: number, inherit: 0, pid: number): Handle;
  GetProcessTimes(process: Handle, creation: Buffer, exit: Buffer, kernel: Buffer, user: Buffer): number;
  CreateJobObjectW(attributes: null, name: null): Handle;
  SetInformationJobObject(job: Handle, kind: number, information: Buffer, length: number): number;
  QueryInformationJobObject(job: Handle, kind: number, information: Buffer, length: number, written: null): number;
  AssignProcessToJobObject(job: Handle, process: Handle): number;
  TerminateJobObject(job: Handle, exitCode: number): number;
  SetConsoleCtrlHandler(handler: null, add: 1): number;
  CreateFileW(path: string, access: 0, share: number, security: Buffer, how: number, flags: 0, template: 0): Handle;
  OpenProcessToken(process: Handle, access: number, token: Buffer): number;
  GetTokenInformation(token: Handle, kind: number, information: Buffer, length: number, needed: Buffer): number;
  GetFileSecurityW(path: string, parts: number, descriptor: Buffer, length: number, needed: Buffer): number;
  /** For a structure that points to another. */
  addressOf(buffer: Buffer): bigint;
}

const PROTOTYPES = {
  'kernel32.dll': [
    'int CloseHandle(intptr_t)',
    'uint32_t GetLastError()',
    'intptr_t GetCurrentProcess()',
    'intptr_t OpenProcess(uint32_t, int, uint32_t)',
    'int GetProcessTimes(intptr_t, void *, void *, void *, void *)',
    'intptr_t CreateJobObjectW(void *, void *)',
    'int SetInformationJobObject(intptr_t, int, void *, uint32_t)',
    'int QueryInformationJobObject(intptr_t, int, void *, uint32_t, void *)',
    'int AssignProcessToJobObject(intptr_t, intptr_t)',
    'int TerminateJobObject(intptr_t, uint32_t)',
    'int SetConsoleCtrlHandler(void *, int)',
    'intptr_t CreateFileW(str16, uint32_t, uint32_t, void *, uint32_t, uint32_t, intptr_t)',
  ],
  'advapi32.dll': [
    'int OpenProcessToken(intptr_t, uint32_t, void *)',
    'int GetTokenInformation(intptr_t, int, void *, uint32_t, void *)',
    'int GetFileSecurityW(str16, uint32_t, void *, uint32_t, void *)',
  ],
};

interface Koffi {
  load(library: string): { func(prototype: string): unknown };
  address: (buffer: Buffer) => bigint;
}

/** The package `koffi` would be installed on every system. Its binary packages are installed only where they run. */
function loadKoffi(): Koffi {
  if (process.arch === 'ia32')
    throw new UsageError('On Windows, bosswork needs a 64-bit Node. Install the x64 or arm64 build.');
  const name = `@koromix/koffi-win32-${process.arch}`;
  try {
    return loadPackage(name) as Koffi;
  } catch (cause) {
    const advice = 'Install bosswork on this machine, without --omit=optional.';
    throw new UsageError(`On Windows, bosswork needs its optional dependency ${name}. ${advice}`, { cause });
  }
}

let loaded: Api | undefined;

export function api(): Api {
  if (loaded) return loaded;
  const koffi = loadKoffi();
  const functions: Record<string, unknown> = { addressOf: koffi.address };
  for (const [file, prototypes] of Object.entries(PROTOTYPES)) {
    const library = koffi.load(file);
    for (const prototype of prototypes) functions[prototype.split(/[ (]/)[1]] = library.func(prototype);
  }
  return (loaded = functions as unknown as Api);
}

/** Returns the result of the call that was just made, or throws if that says that it has failed. */
export function checked<Result extends Handle>(name: keyof Api, result: Result): Result {
  if (!result) {
    const code = api().GetLastError();
    throw new Error(`${name} failed with Windows error ${code}. Run \`net helpmsg ${code}\` to see what it means.`);
  }
  return result;
}

/** Calls `use` with a handle, and closes it. */
export function withHandle<Value>(handle: Handle, use: (handle: Handle) => Value): Value {
  try {
    return use(handle);
  } finally {
    api().CloseHandle(handle);
  }
}
