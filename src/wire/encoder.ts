import { SerializationError } from '../errors.js';
import { isPinned } from '../platform/bytes.js';
import type { LiveWriter } from './format.js';
import { rooted } from './refusal.js';
import * as Tag from './tags.js';
import { marks, takeMarks } from './transfer.js';
import { Writer } from './writer.js';

const INITIAL_BYTES = 8192;
const KEPT_BYTES = 2_200_000;
const KEPT_ENCODERS = 4;

/** More than one, because a getter may make a call while its object is being encoded. */
const free: Encoder[] = [];

/** Writes one message: `take`, write, `commit`, copy the bytes out, `release`. */
export class Encoder extends Writer {
  isSentOnce = false;

  static take(): Encoder {
    return free.pop() ?? new Encoder(INITIAL_BYTES);
  }

  release(): void {
    this.length = 0;
    this.portable = this.toProcess = this.moveLarge = this.leavesGaps = this.isSentOnce = false;
    this.gaps = this.items = this.transfers = this.moves = undefined;
    if (this.capacity > KEPT_BYTES) this.shrink(INITIAL_BYTES);
    if (free.length < KEPT_ENCODERS) free.push(this);
  }

  /** The message, in memory that is the caller's to move. If it is sent once, that is the encoder's own. */
  takeBytes(): Uint8Array<ArrayBuffer> {
    if (!this.isSentOnce) return this.bytes.slice(0, this.length);
    const bytes = this.bytes.subarray(0, this.length);
    this.use(new Uint8Array(INITIAL_BYTES));
    return bytes;
  }

  /** `root` starts the path in an error. If it throws, it has written nothing. */
  value(value: unknown, root: string): void {
    const { length } = this;
    const undo = this.items === undefined && this.moves === undefined ? undefined : this.sideCheckpoint();
    try {
      this.whole(value);
    } catch (error) {
      this.abandon(length, undo, [value]);
      throw rooted(error, root);
    }
    this.finish();
  }

  /** An object that several arguments refer to arrives as one object. */
  args(list: readonly unknown[], live?: LiveWriter): void {
    const { length } = this;
    const undo = this.items === undefined && this.moves === undefined ? undefined : this.sideCheckpoint();
    let i = 0;
    this.live = live;
    try {
      this.uint(list.length);
      for (; i < list.length; i++) this.whole((this.argument = list[i]));
    } catch (error) {
      this.abandon(length, undo, list);
      throw rooted(error, `args[${i}]`);
    }
    this.live = this.argument = undefined;
    this.finish();
  }

  /** Never throws, and gives `commit` no cause to. Read it with `value()`. */
  thrown(value: unknown): void {
    this.mayMove = false;
    try {
      this.value(value, 'thrown');
    } catch (cause) {
      const reason = cause instanceof Error && typeof cause.message === 'string' ? cause.message : 'a getter threw.';
      this.value(new SerializationError(`The function threw a value that cannot be sent: ${reason}`), 'thrown');
    }
    this.mayMove = true;
  }

  /** Detaches what was marked for transfer. Until now, a call that fails or is refused has lost nothing. */
  commit(): void {
    if (this.moves !== undefined) this.move(this.moves);
  }

  move(moves: Map<object, number>): void {
    this.moves = undefined;
    // A gap's source may be about to be detached.
    if (this.gaps !== undefined) this.copyTo(this.bytes);
    this.gaps = undefined;
    const sources = [...moves.keys()];
    const moved = moveAll(sources);
    sources.forEach((source, i) => {
      const index = moves.get(source)!;
      if (index >= 0) (this.transfers ??= []).push((this.items![index] = moved[i]));
    });
  }

  finish(): void {
    // As with postMessage, a listed buffer is detached even if the value does not hold it.
    if (marks.count > 0) {
      for (const thing of takeMarks(this.ids.all)) {
        if (this.mayMove && !this.portable && !this.moves?.has(thing)) (this.moves ??= new Map()).set(thing, -1);
      }
    }
    if (this.ids.refersOnlyToRecent && !this.portable) this.bytes[this.firstObjectAt] += Tag.RecentOnly;
    this.forget();
  }

  /** Returns a function that takes back what is added to the side lists from now on. */
  sideCheckpoint(): () => void {
    const [items, transfers, moves] = [this.items?.slice(), this.transfers?.slice(), this.moves && new Map(this.moves)];
    return () => Object.assign(this, { items, transfers, moves });
  }

  abandon(length: number, undo: (() => void) | undefined, roots: readonly unknown[]): void {
    takeMarks(roots);
    takeMarks(this.ids.all);
    this.forget();
    this.truncate(length);
    this.depth = this.levelsAbove = this.open.length = 0;
    this.lenient = false;
    this.live = this.argument = this.later = this.items = this.transfers = this.moves = undefined;
    undo?.();
  }
}

function moveAll(sources: object[], transfer = sources): object[] {
  try {
    return structuredClone(sources, { transfer: transfer as Transferable[] });
  } catch (cause) {
    // Asking costs as much as a move, so it waits for a failure. What is left off the list is copied.
    const movable = transfer.filter((source) => !isPinned(source));
    if (movable.length < transfer.length) return moveAll(sources, movable);
    const remedy = 'List only buffers and ports still in use, and send a slice() of WebAssembly memory.';
    throw new SerializationError(`transfer() was given something that cannot be moved. ${remedy}`, { cause });
  }
}
