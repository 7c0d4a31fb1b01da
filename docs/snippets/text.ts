export async function* lines(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const complete = (rest + decoder.decode(chunk, { stream: true })).split('\n');
    rest = complete.pop() ?? '';
    yield* complete;
  }
  if (rest) yield rest;
}

export async function count(items: AsyncIterable<unknown>): Promise<number> {
  let total = 0;
  for await (const item of items) if (item) total++;
  return total;
}

export function scan(text: string, accepts: (word: string) => boolean, onWord: (word: string) => void): void {
  for (const word of text.split(' ')) if (accepts(word)) onWord(word);
}

export function tryParse(text: string, result: { value: number }): boolean {
  if (Number.isNaN(Number(text))) return false;
  result.value = Number(text);
  return true;
}
