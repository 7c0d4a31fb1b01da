const NAME = String.raw`[\p{ID_Start}$_][\p{ID_Continue}$]*`;
const KEYWORDS =
  /^(async|await|case|catch|class|const|delete|do|else|for|function|if|import|in|instanceof|let|new|of|return|super|switch|this|throw|typeof|var|void|while|yield)$/;
/** What compilers add to a function that captured nothing. The thread supplies these. */
const COMPILER_HELPERS = /^(__|_interop|cov_|require$)/;
/** Comments, strings, and regular expressions where a division could not stand. */
const NOT_CODE =
  /\/\/.*|\/\*[^]*?\*\/|(["'`])(?:\\[^]|(?!\1)[^\\])*\1|(?<=(?:[(,=:[!&|?{;>]|return)\s*)\/(?:\\.|[^\\/\n])+\//g;

/**
 * Whether this is the source of a function like `(...args) => inner[name](...args)`, which is what an executor of the
 * user's own gives for each export. It takes any arguments and calls something that it has captured, so it could not
 * run on another thread. In doubt the answer is no.
 */
export function isForwarder(source: string): boolean {
  const code = source.replace(NOT_CODE, '""');
  const head = new RegExp(String.raw`^[^(]*\(\s*\.\.\.${NAME}\s*\)`, 'u').exec(code)?.[0];
  if (head === undefined) return false;
  const body = code.slice(head.length);
  if (body.startsWith('=>', body.search(/\S/)) && /\bthis\b/.test(body)) return true;

  const used = new Set<string>();
  const mayBeDeclared = new Set(head.match(new RegExp(NAME, 'gu')));
  const names = new RegExp(
    String.raw`(?<![\p{ID_Continue}$#\\]|[^.]\.)(function[\s*]+)?(${NAME})(?=\s*(\??\.|\[|\((?![^()]*\)\s*\{))?)`,
    'gu',
  );
  // A name that is only ever followed by a member access or a call has no declaration in the function.
  for (const [, keyword, name, access] of body.matchAll(names)) (access && !keyword ? used : mayBeDeclared).add(name);
  return [...used].some(
    (name) => !mayBeDeclared.has(name) && !KEYWORDS.test(name) && !COMPILER_HELPERS.test(name) && !(name in globalThis),
  );
}
