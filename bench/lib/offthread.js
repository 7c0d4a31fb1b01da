// bench/ is a package of its own, so the name 'offthread' does not resolve here.
export * from '../../dist/index.js';
