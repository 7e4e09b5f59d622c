// Runs in the boss: tells a worker's frames from other bytes, which its module may have written to the same pipe.
import { MAX_BYTES } from '../codec/tree.js';
import { type FrameCheck, HEADER } from './frames.js';
import { GENERAL, isAboutAttempt } from './packing.js';

/** One payload, and the fields of its message. */
const MAX_FRAME = 2 * MAX_BYTES;
/** How the JSON of a general frame begins. */
const OPENING = Buffer.from('{"');

function isGeneral(view: DataView, start: number, limit: number): boolean {
  if (view.getUint32(start, true) < OPENING.length) return false;
  for (let i = start + 9; i < start + HEADER; i += 4) if (view.getUint32(i) !== 0) return false;
  return OPENING.every((byte, i) => start + HEADER + i >= limit || view.getUint8(start + HEADER + i) === byte);
}

/** Frames have no marker, and cannot get one: a service's boss and its workers may be of different versions. */
export class WorkerFrameCheck implements FrameCheck {
  /** The highest sequence number that the worker has been sent. */
  lastSeq = 0;
  readonly onJunk: () => void;

  constructor(onJunk: () => void) {
    this.onJunk = onJunk;
  }

  isFrame(view: DataView, start: number, limit: number): boolean {
    if (view.getUint32(start, true) + view.getUint32(start + 4, true) > MAX_FRAME) return false;
    const kind = view.getUint8(start + 8);
    if (kind === GENERAL) return isGeneral(view, start, limit);
    const seq = view.getFloat64(start + 9, true);
    return isAboutAttempt(kind) && seq >= 1 && seq <= this.lastSeq && Number.isInteger(seq);
  }
}
