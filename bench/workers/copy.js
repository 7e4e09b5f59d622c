import { copyFileSync } from 'node:fs';

export default (file, job) => copyFileSync(file, job.writes[0]);
