import { probe } from './lib/probe';

void probe().then(console.log);
