import { expose } from 'offthread/worker';

expose({ fractal: () => import('./fractal.js') });
