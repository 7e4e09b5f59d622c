await new Promise((resolve) => setTimeout(resolve, 300));

export { default } from './work.js';
