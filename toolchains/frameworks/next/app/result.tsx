'use client';
import { probe } from '@app/probe';

// At each run of this module, so that the page shows a hot update with no help from React.
if (typeof document !== 'undefined') {
  document.querySelector('output')?.replaceChildren();
  void probe().then((text) => (document.querySelector('output')!.textContent = text));
}

export function Result() {
  return <output />;
}
