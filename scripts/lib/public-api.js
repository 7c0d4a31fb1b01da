import { join } from 'node:path';
import ts from 'typescript';
import { publicEntries } from './entries.js';
import { root } from './project.js';

export const snapshotFile = join(root, 'test/package/public-api.txt');

/** Each entry's export names, then the declarations that they reach, without comments and sorted by name. */
export async function describePublicApi() {
  const fileOf = ({ name }) => join(root, `dist/${name}.d.ts`);
  const program = ts.createProgram(publicEntries.map(fileOf), { module: ts.ModuleKind.NodeNext, types: [] });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
  const resolveAlias = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const declarations = new Map();

  function reach(symbol) {
    for (const declaration of resolveAlias(symbol).declarations ?? []) {
      const file = declaration.getSourceFile();
      const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
      const isOurs = join(file.fileName).startsWith(join(root, 'dist'));
      if (!isOurs || declarations.has(node) || (node !== file && node.parent !== file)) continue;
      const text = printer.printNode(ts.EmitHint.Unspecified, node, file).replace(/^(export )?(declare )?/, '');
      declarations.set(node, { name: resolveAlias(symbol).name, text });
      reachFrom(node);
    }
  }

  function reachFrom(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) reach(symbol);
    ts.forEachChild(node, reachFrom);
  }

  const sections = [];
  for (const entry of publicEntries) {
    const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry))));
    exported.forEach(reach);
    const values = Object.keys(await import(entry.specifier));
    const types = exported.map(({ name }) => name).filter((name) => !values.includes(name));
    const names = [...values.sort(), ...types.sort().map((name) => `type ${name}`)];
    sections.push([`# ${entry.specifier}`, ...names].join('\n'));
  }
  const sorted = [...declarations.values()].sort((a, b) => a.name.localeCompare(b.name, 'en'));
  return `${[...sections, '# Declarations', ...sorted.map(({ text }) => text)].join('\n\n')}\n`;
}
