// How this toolchain starts threads and names modules.
export const options = {};
export const where = (name: string): string | URL => new URL(`./${name}.js`, import.meta.url);
