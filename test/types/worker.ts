import type { Job } from 'bosswork';

export interface Callbacks {
  token(file: string): Promise<number>;
}

export const setup = () => ({ salt: 1 });
export const limit = 5;
export const count = (words: string[]) => words.length;
export const ping = () => 'pong' as const;

export default async function (file: string, job: Job<{ salt: number }, Callbacks>) {
  return { file, sum: job.state.salt + (await job.call('token', file)) };
}
