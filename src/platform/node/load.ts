// The build keeps this in a chunk of its own. tsx rewrites and source-maps every file that holds a dynamic import,
// on every thread, which for the library's main chunk costs about as much as starting the thread.
export function load(specifier: string): Promise<object> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ specifier) as Promise<object>;
}

/** Never called. Tools that copy only the files that a program uses, as for Next.js's standalone output, follow it. */
export function threadFile(): URL {
  return new URL(
    /* webpackIgnore: true */ /* turbopackIgnore: false */ /* @vite-ignore */ './thread.js',
    import.meta.url,
  );
}
