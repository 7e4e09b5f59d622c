/** Just under the largest block that still moves glibc's thresholds, which is 32 MiB. */
const BLOCK = 30 * 1024 * 1024;

let asked = false;

/**
 * For a process that receives large frames. The collector frees them some tens of megabytes at a time, glibc hands that
 * memory back to the kernel, and the next frames fault every page in again, which costs more than the transfer. glibc
 * keeps up to twice the largest block that it has seen freed, so this shows it one. Its pages are never touched.
 */
export function keepFreedMemory(): void {
  if (asked) return;
  asked = true;
  try {
    Buffer.allocUnsafeSlow(BLOCK);
  } catch {
    // No address space to spare. Frames arrive all the same.
  }
}
