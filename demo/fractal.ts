// The job. These are plain functions that know nothing of threads, and all three ways run the same code.

export interface Strip {
  top: number;
  height: number;
  /** Each pixel is the average of this many points, squared. */
  samples: number;
}

export interface Painted extends Strip {
  pixels: Uint8ClampedArray<ArrayBuffer>;
  /** Who painted it and when, for the lanes. */
  painter: number;
  start: number;
  end: number;
}

export const WIDTH = 800;
export const HEIGHT = 440;

const CENTRE = { x: -0.7436439, y: 0.1318259 };
const PIXEL = 0.00022 / WIDTH;
const MOST_STEPS = 2500;
const PALETTE = [
  [8, 14, 44],
  [24, 88, 178],
  [110, 220, 236],
  [250, 250, 235],
  [255, 176, 46],
  [150, 40, 70],
];

/** Each thread loads its own copy of this module. */
export const painter = Math.random();

/** The same on every thread. */
export const clock = (): number => performance.timeOrigin + performance.now();

export function paintStrip(strip: Strip): Painted {
  const start = clock();
  const { top, height, samples } = strip;
  const sums = new Float32Array(WIDTH * height * 4).map((_, at) => (at % 4 === 3 ? 255 : 0));
  for (let y = 0; y < height * samples; y++) {
    for (let x = 0; x < WIDTH * samples; x++) {
      const steps = escapeTime(
        CENTRE.x + (x / samples - WIDTH / 2) * PIXEL,
        CENTRE.y + (top + y / samples - HEIGHT / 2) * PIXEL,
      );
      if (steps > 0) addColour(sums, (Math.floor(y / samples) * WIDTH + Math.floor(x / samples)) * 4, steps, samples);
    }
  }
  return { ...strip, pixels: new Uint8ClampedArray(sums), painter, start, end: clock() };
}

export function paintAll(strips: Strip[], show: (painted: Painted) => void, signal?: AbortSignal): void {
  for (const strip of strips) {
    signal?.throwIfAborted();
    show(paintStrip(strip));
  }
}

/** A smooth count of the steps that the point takes to escape, or 0 if it is in the Mandelbrot set. */
function escapeTime(real: number, imaginary: number): number {
  let x = 0;
  let y = 0;
  for (let step = 1; step < MOST_STEPS; step++) {
    const nextX = x * x - y * y + real;
    y = 2 * x * y + imaginary;
    x = nextX;
    if (x * x + y * y > 256) return step + 3 - Math.log2(Math.log2(x * x + y * y));
  }
  return 0;
}

function addColour(sums: Float32Array, at: number, steps: number, samples: number): void {
  const position = Math.log(steps) * 5.2;
  const from = PALETTE[Math.floor(position) % PALETTE.length];
  const to = PALETTE[Math.ceil(position) % PALETTE.length];
  for (let channel = 0; channel < 3; channel++) {
    sums[at + channel] += (from[channel] + (to[channel] - from[channel]) * (position % 1)) / samples ** 2;
  }
}
