// Firefox keeps a message that holds shared memory or a transfer in a table, under the id of the port that sent it. A
// thread that has passed a port on clears that port's entries later, from its event loop, and so loses whatever the new
// owner has sent by then. An answer arrives on the port only once the hand-over is complete, so messages wait for one.

type Post = (message: unknown, transfers?: object[]) => void;

const [PING, PONG] = [1, 2];

/** A `postMessage` for `port` that loses nothing. Only a port that has come from another thread needs to wait. */
export function settledPost(port: MessagePort, isFromElsewhere: boolean): Post {
  const post = port.postMessage.bind(port) as Post;
  let held: Parameters<Post>[] | undefined = isFromElsewhere ? [] : undefined;
  port.addEventListener('message', ({ data }) => {
    if (data === PING) post(PONG);
    if (data !== PONG) return;
    for (const message of held ?? []) post(...message);
    held = undefined;
  });
  // Ends this thread, so that its calls fault rather than wait for the message.
  port.addEventListener('messageerror', () => reportError(new Error('the browser lost a message between two threads')));
  if (held) post(PING);
  return (message, transfers = []) => {
    if (held) held.push(structuredClone([message, transfers], { transfer: transfers as Transferable[] }));
    else post(message, transfers);
  };
}
