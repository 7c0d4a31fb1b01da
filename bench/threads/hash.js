// Loaded on first use, so that the time to a first result is the pool's alone.
let createHash;
const block = new Uint8Array(4096).fill(0x5a);

export function hash(seed, blocks) {
  createHash ??= process.getBuiltinModule('node:crypto').createHash;
  const sha = createHash('sha256').update(String(seed));
  for (let done = 0; done < blocks; done++) sha.update(block);
  return sha.digest().readUInt32LE();
}

/** Many small hashes, each of the one before, so that the thread allocates and collects as real code does. */
export function chain(seed, count) {
  createHash ??= process.getBuiltinModule('node:crypto').createHash;
  let digest = Buffer.from(String(seed));
  for (let done = 0; done < count; done++) digest = createHash('sha256').update(digest).digest();
  return digest.readUInt32LE();
}

/** Arithmetic alone, in steps of a few nanoseconds. */
export function compute(seed, steps) {
  let state = seed;
  for (let done = 0; done < steps; done++) state = (Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) + 1) | 0;
  return state;
}
