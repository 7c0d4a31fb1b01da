/** Loads a built-in module when first needed. An `import` would evaluate all its lazy parts at every thread start. */
export const builtin: NodeJS.Process['getBuiltinModule'] = (id: string) => process.getBuiltinModule(id) as never;
