// Loaded on first use, so that the time to a first result is the pool's alone.
let createHash;
const block = new Uint8Array(4096).fill(0x5a);

export function hash(seed, blocks) {
  createHash ??= process.getBuiltinModule('node:crypto').createHash;
  const sha = createHash('sha256').update(String(seed));
  for (let done = 0; done < blocks; done++) sha.update(block);
  return sha.digest().readUInt32LE();
}
