import { Decoder } from './decoder.js';
import { Encoder } from './encoder.js';
import type { LiveReader, LiveWriter } from './format.js';
import { transfer } from './transfer.js';

/** The value as another thread would get it. `root` starts the path in an error. */
export function cloneValue<T>(value: T, root: string): T {
  return roundTrip(
    (encoder) => encoder.value(value, root),
    (decoder) => decoder.value() as T,
  );
}

/** A copy that is to be sent later. What `value` was to move, the copy moves. */
export function snapshot<T>(value: T, root: string): T {
  return roundTrip(
    (encoder) => encoder.value(value, root),
    (decoder, { transfers }) => (transfers ? transfer(decoder.value() as T, transfers) : (decoder.value() as T)),
  );
}

/** The arguments as another thread would get them. */
export function cloneArgs(list: readonly unknown[], writer?: LiveWriter, reader?: LiveReader): unknown[] {
  return roundTrip(
    (encoder) => encoder.args(list, writer),
    (decoder) => decoder.args(reader),
  );
}

/** What another thread would catch. */
export function cloneThrown(thrown: unknown): unknown {
  return roundTrip(
    (encoder) => encoder.thrown(thrown),
    (decoder) => decoder.value(),
  );
}

function roundTrip<T>(write: (encoder: Encoder) => void, read: (decoder: Decoder, encoder: Encoder) => T): T {
  const encoder = Encoder.take();
  try {
    encoder.moveLarge = true;
    write(encoder);
    encoder.commit();
    const decoder = new Decoder(encoder.bytes.buffer);
    decoder.seek(0, encoder.length, encoder.items);
    return read(decoder, encoder);
  } finally {
    encoder.release();
  }
}
