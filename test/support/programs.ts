import { execFileSync, spawnSync } from 'node:child_process';

/** Whether a program that some tests need is installed. If not, says how to get it. `.ci/run` fails on a skipped test. */
export function hasProgram(name, debianPackage) {
  const found = spawnSync('sh', ['-c', 'command -v "$0"', name]).status === 0;
  const advice = `apt-get install ${debianPackage}, or with Homebrew`;
  if (!found) process.stderr.write(`Tests that need ${name} are skipped. To run them, install it: ${advice}.\n`);
  return found;
}

/** Writes the files `key` and `cert`, for a TLS server on loopback. */
export function makeCertificate(path) {
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const files = ['-keyout', path('key'), '-out', path('cert')];
  execFileSync('openssl', ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', ...subject, ...files], { stdio: 'ignore' });
}
