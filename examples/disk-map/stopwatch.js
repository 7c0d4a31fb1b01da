/** Runs `work`, and gives its value, its time and the longest that this thread's event loop went without a turn. */
export async function timed(work) {
  const start = performance.now();
  let lastTurn = start;
  let stallMs = 0;
  const turn = () => {
    const now = performance.now();
    stallMs = Math.max(stallMs, now - lastTurn);
    lastTurn = now;
  };
  const timer = setInterval(turn, 2);
  try {
    const value = await work();
    turn();
    return { value, ms: lastTurn - start, stallMs };
  } finally {
    clearInterval(timer);
  }
}
