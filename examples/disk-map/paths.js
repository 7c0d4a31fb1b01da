import { getSystemErrorMap } from 'node:util';

/** A file's name need not be valid UTF-8, so paths are kept as strings of one character for each byte. */
export const RAW = 'latin1';
export const toBytes = (path) => Buffer.from(path, RAW);

/** The reason for a failed file operation, in words. */
export function explain(error) {
  if (error.code === 'ELOOP') return 'link loop: following it never ends';
  return getSystemErrorMap().get(error.errno)?.[1] ?? error.message;
}
