import { clock, HEIGHT, painter as pagePainter, WIDTH, type Painted, type Strip } from './fractal.js';
import { Timeline } from './timeline.js';
import { threads, ways } from './ways.js';

const STRIP_HEIGHT = 5;

const find = <T extends HTMLElement>(selector: string, within: ParentNode = document): T =>
  within.querySelector<T>(selector)!;
const picture = Object.assign(find<HTMLCanvasElement>('#picture'), { width: WIDTH, height: HEIGHT }).getContext('2d')!;
const bar = find<HTMLProgressElement>('progress');
const cancel = find<HTMLButtonElement>('#cancel');
const status = find('#status');
const orbit = find('#orbit');
const cards = [...document.querySelectorAll<HTMLElement>('.way')];
const timeline = new Timeline(find('#timeline'), [
  'Page',
  ...Array.from({ length: threads }, (_, index) => `Thread ${index + 1}`),
]);

let lastFrame = clock();
let longestFrame = 0;

// Moved by script, as an app's own interface is. A CSS animation would not need the page's thread.
function animate(): void {
  const time = clock();
  timeline.addFrame({ start: lastFrame, end: time });
  longestFrame = Math.max(longestFrame, time - lastFrame);
  lastFrame = time;
  orbit.style.rotate = `${(time / 4) % 360}deg`;
  requestAnimationFrame(animate);
}

const nextFrame = (): Promise<unknown> => new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));

/** Who last painted in each thread's lane, and when. A thread that replaces another takes the quietest lane. */
const lanes = Array.from({ length: threads }, () => ({ painter: NaN, end: 0 }));

function laneOf({ painter, end }: Painted): number {
  if (painter === pagePainter) return 0;
  const lane = lanes.find((held) => held.painter === painter) ?? lanes.reduce((a, b) => (b.end < a.end ? b : a));
  return lanes.indexOf(Object.assign(lane, { painter, end })) + 1;
}

function cutIntoStrips(): Strip[] {
  const samples = Number(find<HTMLSelectElement>('#detail').value);
  return Array.from({ length: HEIGHT / STRIP_HEIGHT }, (_, index) => ({
    top: index * STRIP_HEIGHT,
    height: STRIP_HEIGHT,
    samples,
  }));
}

function setRunning(running: HTMLElement | undefined): void {
  cancel.disabled = !running;
  for (const card of cards) {
    card.classList.toggle('running', card === running);
    find<HTMLButtonElement>('button', card).disabled = Boolean(running);
  }
}

async function run(card: HTMLElement): Promise<void> {
  const strips = cutIntoStrips();
  const stop = new AbortController();
  const colour = getComputedStyle(card).getPropertyValue('--accent');
  const show = (painted: Painted): void => {
    if (stop.signal.aborted) return;
    picture.putImageData(new ImageData(painted.pixels, WIDTH), 0, painted.top);
    timeline.addWork({ start: painted.start, end: painted.end, lane: laneOf(painted), colour });
    status.textContent = `Strip ${++bar.value} of ${strips.length}`;
  };

  cancel.onclick = () => stop.abort();
  setRunning(card);
  find('#hint').hidden = true;
  picture.clearRect(0, 0, WIDTH, HEIGHT);
  Object.assign(bar, { value: 0, max: strips.length }).style.setProperty('--accent', colour);
  status.textContent = 'Painting…';
  await nextFrame();

  const start = clock();
  longestFrame = 0;
  try {
    await ways[card.id](strips, show, stop.signal);
    const seconds = ((clock() - start) / 1000).toFixed(1);
    // A freeze shows only in the frame that ends it.
    await nextFrame();
    find('.total', card).textContent = `${seconds} s`;
    find('.longest', card).textContent = `${Math.round(longestFrame).toLocaleString('en')} ms`;
    status.textContent = `Done in ${seconds} s`;
  } catch (error) {
    status.textContent = stop.signal.aborted ? `Canceled at strip ${bar.value} of ${strips.length}` : String(error);
  } finally {
    setRunning(undefined);
  }
}

for (const card of cards) find('button', card).onclick = () => run(card);
// A hidden tab gets no frames, which is not a freeze.
document.addEventListener('visibilitychange', () => (lastFrame = clock()));
find('#facts').textContent = `${threads} threads · ${crossOriginIsolated ? 'shared memory' : 'messages'}`;
setRunning(undefined);
animate();
