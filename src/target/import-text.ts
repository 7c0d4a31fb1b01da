// Reads the specifier from the source of `() => import('./x.js')`, as written or as a compiler has left it.

const STRING_OR_COMMENT = /(["'`])((?:\\.|(?!\1)[^\\])*)\1|\/\*[^]*?\*\/|\/\/.*/g;
/** tsx's interop with CommonJS, and coverage counters. */
const ADDED_BY_TOOLS = /\.then\(\w+ ?=> ?\{[^{}]*"__esModule"[^{}]*\}\)|\bcov_\w+\(\)\.\w\[\d+\]\+\+[;,]/g;

// These match with white space removed, and with `"` in place of the string.
const FUNCTION = /^(?:async)?(?:\(\)=>|[\w$]*\(\))(?:\{return)?\(?(?:await)?(.*?)[);}]*$/;
const IMPORT = /^(?:import|__vite_ssr_dynamic_import__)\(",?$/;
const COMMONJS =
  /^Promise\.resolve\(\)\.then\((?:\(\)=>|function\(\))(?:\{return)?(?:(?:_[\w$.]*|\w+\._\w+|\(0,[\w$.]+\))\()?require\("(?:\),1)?$/;

/** What the function imports, or `undefined` if it does anything but return one literal `import()`. */
export function readImport(source: string): string | undefined {
  let literal = '';
  const shape = source.replace(ADDED_BY_TOOLS, '').replace(STRING_OR_COMMENT, (_, quote?: string, text?: string) => {
    if (quote === undefined) return '';
    literal = text!;
    return quote === '`' && literal.includes('${') ? '`' : '"';
  });
  const body = FUNCTION.exec(shape.replace(/\s/g, ''))?.[1] ?? '';
  return literal && (IMPORT.test(body) || COMMONJS.test(body)) ? unescape(literal) : undefined;
}

function unescape(literal: string): string {
  return literal.replace(/\\(u\{\w+\}|u\w{4}|x\w\w|.)/g, (_, escape: string) =>
    escape.length > 1 ? String.fromCodePoint(parseInt(escape.replace(/[ux{]/g, ''), 16)) : escape,
  );
}
