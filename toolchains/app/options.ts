// How this toolchain starts threads.
export const options = {};
