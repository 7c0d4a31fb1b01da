// How this toolchain names modules.
export const where = (name: string): string | URL => new URL(`./${name}.js`, import.meta.url);
