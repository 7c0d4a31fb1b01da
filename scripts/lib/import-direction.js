import { isBuiltin } from 'node:module';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { root } from './project.js';

/** The folders and files of src/, highest first. A file may import from its own row and the rows below. */
const LAYERS = [
  ['entry', 'plugins'],
  ['remote', 'process', 'classic', 'actors', 'parallel'],
  ['thread-pool'],
  ['nested'],
  ['pool', 'thread'],
  ['target'],
  ['live'],
  ['sync', 'context'],
  ['task'],
  ['transport'],
  ['wire'],
  ['platform'],
  ['errors', 'options'],
];
const STRANGERS = ['pool', 'thread'];
const MAY_USE_NODE = ['platform', 'remote', 'plugins'];

const depthOf = (part) => LAYERS.findIndex((row) => row.includes(part));

function partOf(path) {
  const [first, ...rest] = relative(join(root, 'src'), path).split(sep);
  if (rest.length > 0) return first;
  const name = first.replace(/\.\w+$/, '');
  return depthOf(name) >= 0 ? name : 'entry';
}

function objection(file, specifier, isTypeOnly) {
  const from = partOf(file);
  if (specifier.startsWith('node:') || isBuiltin(specifier)) {
    return isTypeOnly || MAY_USE_NODE.includes(from)
      ? undefined
      : 'Only platform/, remote/ and plugins/ may use Node modules.';
  }
  if (!specifier.startsWith('.')) return undefined;
  const to = partOf(resolve(dirname(file), specifier));
  const unknown = [from, to].find((part) => depthOf(part) < 0);
  if (unknown) return `${unknown}/ has no place in the layers. Give it one in scripts/lib/import-direction.js.`;
  if (from !== to && STRANGERS.includes(from) && STRANGERS.includes(to)) {
    return 'pool/ and thread/ never import each other. Move what they share to a lower folder.';
  }
  if (depthOf(to) < depthOf(from)) return `Imports point down, and ${to} is above ${from}.`;
  return undefined;
}

/** An ESLint rule that holds src/ to its layers. */
export const importDirection = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const check = (node) => {
      const specifier = (node.source ?? node.argument?.literal)?.value;
      if (typeof specifier !== 'string') return;
      const isTypeOnly = node.type === 'TSImportType' || (node.importKind ?? node.exportKind) === 'type';
      const message = objection(context.filename, specifier, isTypeOnly);
      if (message) context.report({ node, message });
    };
    return { 'ImportDeclaration, ImportExpression, ExportAllDeclaration, ExportNamedDeclaration, TSImportType': check };
  },
};
