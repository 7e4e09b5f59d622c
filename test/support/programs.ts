import { spawnSync } from 'node:child_process';
import { generateKeyPairSync, sign, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';

const DEBIAN_PACKAGES = { ps: 'procps', 'systemd-notify': 'systemd' };

/** Whether a program that some tests need is installed. If not, says how to get it. `.ci/run` fails on a skipped test. */
export function hasProgram(name) {
  const found = spawnSync('sh', ['-c', 'command -v "$0"', name]).status === 0;
  const advice = `apt-get install ${DEBIAN_PACKAGES[name] ?? name}, or with Homebrew`;
  if (!found) process.stderr.write(`Tests that need ${name} are skipped. To run them, install it: ${advice}.\n`);
  return found;
}

/** One ASN.1 value in DER: its tag, its length and its parts. */
function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const [INTEGER, BITS, OCTETS, OID, TEXT, TIME, SEQUENCE, SET] = [0x02, 0x03, 0x04, 0x06, 0x0c, 0x18, 0x30, 0x31];
const [VERSION, EXTENSIONS, IP_ADDRESS] = [0xa0, 0xa3, 0x87];
const COMMON_NAME = der(OID, [0x55, 0x04, 0x03]);
const ALT_NAME = der(OID, [0x55, 0x1d, 0x11]);
const ECDSA_SHA256 = der(SEQUENCE, der(OID, [0x2a, 0x86, 0x48, 0xce, 0x3d, 0x04, 0x03, 0x02]));

/** Writes the files `key` and `cert`, for a TLS server on loopback. Node has no function that makes a certificate. */
export function makeCertificate(path) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const name = der(SEQUENCE, der(SET, der(SEQUENCE, COMMON_NAME, der(TEXT, 'test'))));
  const loopback = der(SEQUENCE, ALT_NAME, der(OCTETS, der(SEQUENCE, der(IP_ADDRESS, [127, 0, 0, 1]))));
  const fields = der(
    SEQUENCE,
    der(VERSION, der(INTEGER, [2])),
    der(INTEGER, [1]),
    ECDSA_SHA256,
    name,
    der(SEQUENCE, der(TIME, '20000101000000Z'), der(TIME, '99991231235959Z')),
    name,
    publicKey.export({ type: 'spki', format: 'der' }),
    der(EXTENSIONS, der(SEQUENCE, loopback)),
  );
  const certificate = der(SEQUENCE, fields, ECDSA_SHA256, der(BITS, [0], sign('sha256', fields, privateKey)));
  writeFileSync(path('key'), privateKey.export({ type: 'pkcs8', format: 'pem' }));
  writeFileSync(path('cert'), new X509Certificate(certificate).toString());
}
