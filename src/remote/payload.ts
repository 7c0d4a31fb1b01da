// Values as text: the portable byte format of src/wire, in base64.
import type { Context } from '../context/flow.js';
import { SerializationError } from '../errors.js';
import { Decoder, Encoder, malformed, type LiveReader, type LiveWriter } from '../wire/index.js';

/** A reason for aborting is read on a server's main thread, and so is kept small. */
export const MAX_REASON_BYTES = 65_536;

export function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes <= limit) return;
  throw new SerializationError(
    `${what} ${bytes} bytes, past the limit of ${limit}. Send a reference to the data, or raise maxPayload.`,
  );
}

export function sizeOf(text: string): number {
  return Buffer.byteLength(text, 'base64');
}

function write(fill: (encoder: Encoder) => void): string {
  const encoder = Encoder.take();
  try {
    encoder.portable = true;
    fill(encoder);
    return Buffer.from(encoder.bytes.buffer, 0, encoder.length).toString('base64');
  } finally {
    encoder.release();
  }
}

function read<T>(text: string, take: (decoder: Decoder) => T): T {
  const bytes = Buffer.from(text, 'base64');
  // Node skips what is not base64, which would turn damage into other bytes.
  if (text.length % 4 !== 0 || bytes.length !== sizeOf(text)) throw malformed();
  const decoder = new Decoder(bytes.buffer);
  decoder.portable = true;
  decoder.seek(bytes.byteOffset, bytes.byteOffset + bytes.length);
  const value = take(decoder);
  if (decoder.at !== decoder.end) throw malformed();
  return value;
}

export function writeArguments(context: Context | undefined, args: unknown[], live: LiveWriter): string {
  return write((encoder) => {
    encoder.value(context, 'context');
    encoder.args(args, live);
  });
}

export function readArguments(text: string, live: LiveReader): { context: Context | undefined; args: unknown[] } {
  return read(text, (decoder) => {
    const context = decoder.value();
    if (context !== undefined && !isContext(context)) throw malformed();
    return { context, args: decoder.args(live) };
  });
}

function isContext(value: unknown): value is Context {
  return value instanceof Map && Object.getPrototypeOf(value) === Map.prototype && Reflect.ownKeys(value).length === 0;
}

/** `root` starts the path in an error. */
export function writeValue(value: unknown, root: string, limit: number): string {
  return write((encoder) => {
    encoder.value(value, root);
    checkSize(`The value of ${root} takes`, encoder.length, limit);
  });
}

/** Never throws: what cannot be sent is replaced by an error that says why. */
export function writeThrown(error: unknown, limit = Infinity): string {
  const text = write((encoder) => encoder.thrown(error));
  // A small limit must not hide an ordinary error.
  if (sizeOf(text) <= Math.max(limit, MAX_REASON_BYTES)) return text;
  const message = `What was thrown takes ${sizeOf(text)} bytes, past the limit of ${limit}: ${summarize(error)}`;
  return writeThrown(new SerializationError(message));
}

export function readValue(text: string): unknown {
  return read(text, (decoder) => decoder.value());
}

/** If the reason cannot be read, the error that says so stands in for it. */
export function readReason(text: string): unknown {
  try {
    checkSize('The reason takes', sizeOf(text), MAX_REASON_BYTES);
    return readValue(text);
  } catch (error) {
    return error;
  }
}

/** One short line, for logs and for BullMQ's `failedReason`. */
export function summarize(error: unknown): string {
  try {
    const text = String(error);
    return text.length > 400 ? `${text.slice(0, 400)}…` : text;
  } catch {
    return 'a value that has no text';
  }
}
