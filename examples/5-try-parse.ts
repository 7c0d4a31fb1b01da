// The Try pattern twice: with an out argument, and with settled().
import { out, ThreadPool } from 'offthread';

await using pool = new ThreadPool();
const { parse, tryParse } = pool.bind(() => import('./work/parse.js'));

for (const text of ['42', 'forty-two']) {
  const result = out<number>();
  console.log('out:', (await tryParse(text, result)) ? result.value : 'no number');

  const parsed = await parse(text).settled();
  console.log('settled:', parsed.ok ? parsed.value : String(parsed.error));
}
