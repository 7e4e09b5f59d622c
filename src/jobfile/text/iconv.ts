// Loads iconv-lite on demand.
import type Iconv from 'iconv-lite';
import { loadPackage } from '../../core/installation.js';

let iconv: typeof Iconv | undefined;

export const loadIconv = (): typeof Iconv => (iconv ??= loadPackage('iconv-lite') as typeof Iconv);
