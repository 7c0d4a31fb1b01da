// An object with a constructor lives on another thread. Its methods are begun and ended, and it raises events here.
import { ActorSystem, observer } from 'offthread';
import { delegate } from 'offthread/classic';
import type { Status } from './work/printer.js';

await using system = new ActorSystem();
const { Printer } = system.bind(() => import('./work/printer.js'));
await using printer = Printer.create('hall', 5);

// A plain callback would end with the call to subscribe. An observer lasts until it is disposed.
using onStatus = observer(({ job, page, of }: Status) => console.log(`${job}: page ${page} of ${of}`));
await printer.subscribe(onStatus);

// Events arrive even while this thread blocks in endInvoke.
const print = delegate(printer.print);
const letter = print.beginInvoke(['letter', 2]);
console.log(`${print.endInvoke(letter)} sheets left`);

await printer.unsubscribe(onStatus);
console.log(`${print.invoke('memo', 1)} sheets left`);

const book = print.beginInvoke(['book', 300]);
try {
  print.endInvoke(book);
} catch (error) {
  console.log(String(error));
}
