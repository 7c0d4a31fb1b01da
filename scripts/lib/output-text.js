// Changes to the text that esbuild writes.
import { transform } from 'esbuild';

/** esbuild leaves comments as they are, and one wide character would make V8 hold a whole file at two bytes each. */
export function toAscii(code) {
  return code.replace(/[\u0080-\uffff]/g, (wide) => `\\u${wide.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** esbuild writes a class that refers to itself as `var Task = class _Task`, which would show in stacks and logs. */
export function restoreClassNames(code) {
  for (const [, name] of code.matchAll(/^(?:var|const) (\w+) = class _\1\b/gm)) {
    code = code.replace(new RegExp(`\\b_${name}\\b`, 'g'), name);
  }
  return code;
}

/**
 * esbuild makes every top-level binding a `var`, which V8 must load afresh at each use; a `const` it folds into the
 * code. So each becomes a `const`, but for those that esbuild then finds assigned to.
 */
export async function restoreConstants(code) {
  const asConstants = (variables) =>
    code.replace(/^var ([\w$]+) = /gm, (declaration, name) => (variables.has(name) ? declaration : `const ${name} = `));
  const { warnings } = await transform(asConstants(new Set()), { logLimit: 0 });
  const assignments = warnings.filter(({ id }) => id === 'assign-to-constant');
  return asConstants(new Set(assignments.map(({ text }) => text.match(/"(.+?)"/)[1])));
}

const IMPORT = /^import [^;"]*"[^"]+";\n/gm;
const EXPORT = /^export \{([^}]*)\};\s*$/m;
const META = 'import$meta';

/** Gives a module's import statements, the names in its export statement, and the code between. */
export function splitModule(code) {
  const body = code.replace(IMPORT, '').replace(EXPORT, '');
  return { imports: code.match(IMPORT) ?? [], exports: EXPORT.exec(code)?.[1] ?? '', body };
}

/** V8 parses minified code in about half the time. In a script, the names of classes and functions are left alone. */
export async function minifyScript(body, define) {
  // Node prints the whole line that an uncaught error came from, so lines are kept short.
  const options = { define, minify: true, lineLimit: 200, target: 'node20.19' };
  const script = declareClasses(body).replaceAll('import.meta', META);
  // esbuild would take anything else for a module, and rename what it exports.
  new Function(script);
  const { code } = await transform(script, options);
  return code.replaceAll(META, 'import.meta');
}

export async function minifyModule(code) {
  const { imports, exports, body } = splitModule(code);
  return `${imports.join('').replace(/\s+/g, ' ')}\n${await minifyScript(body)}export {${exports.replace(/\s+/g, ' ')}};\n`;
}

/** The minifier would shorten the name in `const Task = class Task {}`, but not in `class Task {}`. */
function declareClasses(code) {
  return restoreClassNames(code).replace(/^const (\w+) = class \1\b/gm, 'class $1');
}
