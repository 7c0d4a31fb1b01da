// Taken before any call runs, as test code may replace it.
const { getBuiltinModule } = process;

/** Loads a built-in module when first needed. An `import` would evaluate all its lazy parts at every thread start. */
export const builtin: NodeJS.Process['getBuiltinModule'] = (id: string) => getBuiltinModule.call(process, id) as never;
