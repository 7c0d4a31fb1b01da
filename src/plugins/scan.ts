// Finds the functions in a source file that name a module for a thread.
import { parse, type ParserPlugin } from '@babel/parser';
import type { Node, Program } from '@babel/types';
import { readImport } from '../target/import-text.js';

/** One `() => import(request)`, by its place in the source. */
export interface Site {
  start: number;
  end: number;
  request: string;
}

export interface Scan {
  sites: Site[];
  /** Whether the file can make a pool, and so needs the thread's code. */
  importsOffthread: boolean;
  isCommonJs: boolean;
  /** Where the first statement starts, after any `'use client'`. */
  bodyStart: number;
}

// Quick tests that spare nearly every file the parser. Turbopack runs them too, so the syntax is what Rust accepts.
export const IMPORTS_OFFTHREAD = /["']offthread(\/(classic|process))?["']/;
export const CALLS_BIND = /\.bind\b/;
export const RETURNS_IMPORT = /(=>|return)[\s(]*(await\s+)?(import\s*\(|Promise\.resolve\(\)\.then)/;

export function mayMatter(code: string): boolean {
  return IMPORTS_OFFTHREAD.test(code) || (CALLS_BIND.test(code) && RETURNS_IMPORT.test(code));
}

export function parseSource(code: string, file: string): Program {
  const plugins: ParserPlugin[] = ['decorators', 'decoratorAutoAccessors', 'explicitResourceManagement'];
  if (/\.[cm]?tsx?$/.test(file)) plugins.push('typescript');
  // `<T>value` is a cast in these.
  if (!/\.[cm]?ts$/.test(file)) plugins.push('jsx');
  const lenient = { errorRecovery: true, allowReturnOutsideFunction: true, allowAwaitOutsideFunction: true };
  return parse(code, { sourceType: 'unambiguous', attachComment: false, plugins, ...lenient }).program;
}

export function walk(node: Node, visit: (node: Node) => void): void {
  visit(node);
  for (const value of Object.values(node)) {
    for (const child of Array.isArray(value) ? value : [value]) {
      if (typeof child?.type === 'string') walk(child as Node, visit);
    }
  }
}

/** `undefined` for a file that has nothing to do with offthread, or that does not parse: the bundler reports that. */
export function scan(code: string, file: string): Scan | undefined {
  if (!mayMatter(code)) return undefined;
  let program: Program;
  try {
    program = parseSource(code, file);
  } catch {
    return undefined;
  }
  const bound: Node[] = [];
  const setups: Node[] = [];
  const variables: [name: string, value: Node][] = [];
  let importsOffthread = false;
  walk(program, (node) => {
    importsOffthread ||= IMPORTS_OFFTHREAD.test(`'${importedBy(node)}'`);
    if (node.type === 'CallExpression' || node.type === 'OptionalCallExpression') {
      const isBind = 'property' in node.callee && nameOf(node.callee.property) === 'bind';
      if (isBind && node.arguments.length > 0) bound.push(node.arguments[0]);
    } else if (node.type === 'ObjectProperty' && nameOf(node.key) === 'setup') setups.push(node.value);
    else if (node.type === 'VariableDeclarator' && node.id.type === 'Identifier' && node.init) {
      variables.push([node.id.name, node.init]);
    }
  });

  // `setup` is too common a word to go by alone.
  const given = [...bound, ...(importsOffthread ? setups : [])].map(unwrap);
  const names = new Set(given.map(nameOf));
  const functions = [...given, ...variables.flatMap(([name, value]) => (names.has(name) ? [unwrap(value)] : []))];
  const sites = functions.flatMap((node) => siteOf(node, code) ?? []);
  if (sites.length === 0 && !importsOffthread) return undefined;
  const isCommonJs = program.sourceType === 'script' && /\brequire\(|\bexports\b/.test(code);
  return { sites, importsOffthread, isCommonJs, bodyStart: program.body[0].start! };
}

function nameOf(node: Node): string | undefined {
  if (node.type === 'Identifier') return node.name;
  return node.type === 'StringLiteral' ? node.value : undefined;
}

function importedBy(node: Node): string | undefined {
  if (node.type === 'CallExpression') {
    const isImport = node.callee.type === 'Import' || nameOf(node.callee) === 'require';
    return isImport && node.arguments[0]?.type === 'StringLiteral' ? node.arguments[0].value : undefined;
  }
  if (node.type === 'TSExternalModuleReference') return node.expression.value;
  if (node.type === 'ImportDeclaration') return node.importKind === 'type' ? undefined : node.source.value;
  return node.type === 'ExportAllDeclaration' || node.type === 'ExportNamedDeclaration'
    ? node.source?.value
    : undefined;
}

/** The expression inside TypeScript's casts. */
function unwrap(node: Node): Node {
  const isCast = node.type === 'TSAsExpression' || node.type === 'TSSatisfiesExpression';
  return isCast ? unwrap(node.expression) : node;
}

function siteOf(node: Node, code: string): Site | undefined {
  if (node.type !== 'ArrowFunctionExpression' && node.type !== 'FunctionExpression') return undefined;
  const [only, ...more] = node.body.type === 'BlockStatement' ? node.body.body : [];
  const returned = only?.type === 'ReturnStatement' && more.length === 0 ? only.argument : node.body;
  if (!returned || node.params.length > 0) return undefined;
  const { start, end } = unwrap(returned);
  // The reader that `bind` uses at run time, so that both accept the same functions.
  const request = readImport(`() => ${code.slice(start!, end!)}`);
  return request === undefined ? undefined : { start: node.start!, end: node.end!, request };
}
