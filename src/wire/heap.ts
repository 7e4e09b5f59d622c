// Tunes glibc's allocator for large messages.

/** Just under the largest block that still moves glibc's thresholds, which is 32 MiB. */
const BLOCK = 30 * 1024 * 1024;

let asked = false;

/**
 * Raises glibc's trim threshold in a process that receives large frames. Otherwise glibc returns their memory to the
 * kernel after each GC, and the next frames fault every page in again, which costs more than the transfer. glibc keeps
 * up to twice the largest block freed so far, so this allocates one for the GC to free. Its pages are never touched.
 */
export function keepFreedMemory(): void {
  if (asked) return;
  asked = true;
  try {
    Buffer.allocUnsafeSlow(BLOCK);
  } catch {
    // Out of address space. This is only an optimization.
  }
}
