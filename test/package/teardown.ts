// Undoes what the helpers set up.
import { afterAll, afterEach } from 'vitest';
import { removeFolders, runCleanups } from '../support/helpers.ts';

afterEach(() => runCleanups());
afterAll(() => removeFolders());
