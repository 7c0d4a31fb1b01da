import type { Script } from '../bundle.js';

/** A URL that a worker can load the script from. */
export function scriptUrl({ url, text, base64 }: Script): string {
  if (url) return new URL(url, location.href).href;
  const content = text ?? Uint8Array.from(atob(base64!), (byte) => byte.charCodeAt(0));
  return URL.createObjectURL(new Blob([content], { type: 'text/javascript' }));
}
