// Undoes what the helpers set up.
import { afterAll, afterEach } from 'vitest';
import { cleanups, removeFolders } from '../support/helpers.ts';

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
});
afterAll(() => removeFolders());
