import { afterAll } from 'vitest';
import { removeFolders } from '../support/helpers.ts';

afterAll(() => removeFolders());
