import { count, meter, size } from './format.js';

const REDRAW_MS = 60;
/** Opening a file takes about as long as compressing this many bytes. */
const FILE_COST = 4096;
const CLEAR_LINE = '\r\x1b[K';

/** One line that is redrawn in place. It draws nothing unless `stream` is a terminal. */
export function createDisplay(stream) {
  const isLive = stream.isTTY && process.env.TERM !== 'dumb';
  let drawnAt = -Infinity;
  let describeProgress;

  const draw = (makeLine) => {
    if (!isLive || performance.now() - drawnAt < REDRAW_MS) return;
    drawnAt = performance.now();
    // Wrapping is off for the line, since a wrapped one could not be redrawn.
    stream.write(`${CLEAR_LINE}\x1b[?7l${makeLine()}\x1b[?7h`);
  };

  return {
    status: (text) => draw(() => text),

    /** Starts a progress bar, and gives the function that adds finished files and bytes to it. */
    bar(label, files) {
      const total = files.reduce((sum, file) => sum + file.size, 0);
      const done = { files: 0, bytes: 0 };
      const describe = () => `${size(done.bytes)} of ${size(total)}`;
      describeProgress = describe;
      const makeLine = () => {
        const fraction = (done.bytes + done.files * FILE_COST) / (total + files.length * FILE_COST);
        const width = Math.max(5, Math.min(30, (stream.columns || 80) - 58));
        const percent = `${Math.floor(100 * fraction)}%`.padStart(4);
        return `${label} ${meter(fraction, width)} ${percent}  ${describe()}, ${count(done.files, 'file')}`;
      };
      return (moreFiles, moreBytes) => {
        done.files += moreFiles;
        done.bytes += moreBytes;
        // Calls that are still stopping must not bring back a bar that has been cleared.
        if (describeProgress === describe) draw(makeLine);
      };
    },

    /** Takes the line away, and gives how far its bar had come. */
    clear() {
      if (isLive) stream.write(CLEAR_LINE);
      const reached = describeProgress?.();
      describeProgress = undefined;
      drawnAt = -Infinity;
      return reached;
    },
  };
}
