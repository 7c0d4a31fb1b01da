// The frame-time plot and the lanes, on one moving time axis.

export interface Span {
  start: number;
  end: number;
}

interface Work extends Span {
  lane: number;
  colour: string;
}

const WINDOW_MS = 12_000;
/** Without a GPU, drawing the plot takes CPU time from the threads that it shows. */
const REDRAW_MS = 100;
const LABELS_WIDTH = 84;
const PLOT_HEIGHT = 104;
const LANES_TOP = PLOT_HEIGHT + 12;
const LANE_HEIGHT = 22;
const AXIS_HEIGHT = 18;
/** A frame longer than this is felt as a freeze. */
const FROZEN_MS = 200;

export class Timeline {
  readonly #canvas: HTMLCanvasElement;
  readonly #lanes: string[];
  readonly #height: number;
  #frames: Span[] = [];
  #work: Work[] = [];
  #drawnAt = 0;

  constructor(canvas: HTMLCanvasElement, lanes: string[]) {
    this.#canvas = canvas;
    this.#lanes = lanes;
    this.#height = LANES_TOP + lanes.length * LANE_HEIGHT + AXIS_HEIGHT;
    canvas.style.height = `${this.#height}px`;
  }

  addWork(work: Work): void {
    this.#work.push(work);
  }

  /** Records a frame and draws the timeline up to its end. */
  addFrame(frame: Span): void {
    this.#frames.push(frame);
    if (frame.end - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = frame.end;
    const isVisible = ({ end }: Span): boolean => end > frame.end - WINDOW_MS;
    this.#frames = this.#frames.filter(isVisible);
    this.#work = this.#work.filter(isVisible);

    const width = this.#canvas.clientWidth;
    const pen = this.#clear(width);
    const xOf = (time: number): number =>
      Math.max(LABELS_WIDTH, width - ((frame.end - time) / WINDOW_MS) * (width - LABELS_WIDTH));
    this.#drawScales(pen, width);
    this.#drawFrames(pen, xOf);
    for (const { lane, colour, start, end } of this.#work) {
      pen.fillStyle = colour;
      pen.fillRect(xOf(start), LANES_TOP + lane * LANE_HEIGHT + 3, Math.max(0.6, xOf(end) - xOf(start) - 0.7), 12);
    }
  }

  #clear(width: number): CanvasRenderingContext2D {
    const canvas = this.#canvas;
    const [across, down] = [width, this.#height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
    const pen = canvas.getContext('2d')!;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, width, this.#height);
    pen.font = '12px system-ui, sans-serif';
    pen.textBaseline = 'middle';
    return pen;
  }

  #drawScales(pen: CanvasRenderingContext2D, width: number): void {
    const row = (label: string, y: number, thickness: number): void => {
      pen.fillStyle = '#1f2637';
      pen.fillRect(LABELS_WIDTH, y - thickness / 2, width, thickness);
      pen.fillStyle = '#97a1b7';
      pen.fillText(label, LABELS_WIDTH - 12, y);
    };
    pen.textAlign = 'right';
    for (const ms of [17, 100, 1000]) row(ms < 1000 ? `${ms} ms` : '1 s', PLOT_HEIGHT - heightOf(ms), 1);
    this.#lanes.forEach((name, lane) => row(name, LANES_TOP + lane * LANE_HEIGHT + 9, 18));
    for (let ms = 0; ms < WINDOW_MS; ms += width < 600 ? 4000 : 2000) {
      const x = width - (ms / WINDOW_MS) * (width - LABELS_WIDTH);
      pen.fillText(ms === 0 ? 'now' : `${ms / 1000} s ago`, x, this.#height - 8);
    }
  }

  #drawFrames(pen: CanvasRenderingContext2D, xOf: (time: number) => number): void {
    pen.textAlign = 'center';
    for (const { start, end } of this.#frames) {
      const ms = end - start;
      const [left, width, height] = [xOf(start), xOf(end) - xOf(start), heightOf(ms)];
      pen.fillStyle = ms > FROZEN_MS ? '#ff6b7a' : ms > 55 ? '#d9c36a' : '#3ecf8e';
      pen.fillRect(left, PLOT_HEIGHT - height, width + 0.5, height);
      if (ms <= FROZEN_MS || width < 90) continue;
      pen.fillStyle = '#1a0a0e';
      pen.fillText(`frozen for ${(ms / 1000).toFixed(1)} s`, left + width / 2, PLOT_HEIGHT - height / 2);
    }
  }
}

/** On a log scale from 6 ms to 3 s. */
function heightOf(ms: number): number {
  return PLOT_HEIGHT * Math.min(1, Math.max(0.02, Math.log(ms / 6) / Math.log(3000 / 6)));
}
