import { probe } from './lib/probe';

void probe().then((text) => (document.querySelector('output')!.textContent = text));
