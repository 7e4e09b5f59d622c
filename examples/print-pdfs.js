// Prints pages to 1.pdf, 2.pdf and so on, with one browser per worker. A page that hangs or a browser that crashes
// fails only its own job. No browser is left, even if this script is killed.
//   npm install puppeteer-core
//   CHROMIUM=/usr/bin/chromium node examples/print-pdfs.js URL...
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isWorker, Pool } from 'bosswork';
import puppeteer from 'puppeteer-core';

export function setup() {
  return puppeteer.launch({
    executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium',
    // Chromium refuses to start its sandbox as root. Without it, print only pages that you trust.
    args: process.getuid?.() === 0 ? ['--no-sandbox'] : [],
    // Puppeteer would close the browser in the middle of a job if a signal reached the worker.
    handleSIGINT: false,
    handleSIGTERM: false,
  });
}

export function teardown(browser) {
  return browser.close();
}

export default async function print({ url, path }, job) {
  const browser = job.state;
  // With a dead browser, this worker would fail every later job at once.
  const page = await browser.newPage().catch((error) => {
    job.retire();
    throw error;
  });
  try {
    await page.goto(url);
    await page.pdf({ path });
    return path;
  } finally {
    await page.close().catch(() => job.retire());
  }
}

if (!isWorker) {
  // A browser that is killed cannot remove its profile, so all profiles go in one folder that the boss removes.
  const profiles = mkdtempSync(join(tmpdir(), 'pdfs-'));
  const pool = new Pool({ worker: import.meta.url, workers: 2, timeout: 15_000, env: { TMPDIR: profiles } });
  const pages = process.argv.slice(2).map((url, index) => ({ url, path: `${index + 1}.pdf` }));
  try {
    for await (const { data, value, error } of pool.map(pages)) {
      console.log(`${data.url}: ${value ?? error.message}`);
      if (error) process.exitCode = 1;
    }
  } finally {
    await pool.close();
    rmSync(profiles, { recursive: true, force: true });
  }
}
