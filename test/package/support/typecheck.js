import { relative, resolve, sep } from 'node:path';
import ts from 'typescript';
import { root } from '../../../scripts/lib/project.js';

/** One program over `files` on disk and `sources`, a map from a path that does not exist to its text. */
export function createProgram({ sources = new Map(), files = [], compilerOptions = {} }) {
  const { options, errors } = ts.convertCompilerOptionsFromJson(
    {
      target: 'es2022',
      module: 'nodenext',
      moduleDetection: 'force',
      types: ['node'],
      strict: true,
      noEmit: true,
      ...compilerOptions,
    },
    root,
  );
  if (errors.length > 0) throw new Error(describe(errors[0]).message);
  const host = ts.createCompilerHost(options);
  const { directoryExists, fileExists, readFile } = host;
  host.directoryExists = (path) =>
    directoryExists(path) || [...sources.keys()].some((source) => source.startsWith(resolve(path) + sep));
  host.getCurrentDirectory = () => root;
  host.fileExists = (path) => sources.has(resolve(path)) || fileExists(path);
  host.readFile = (path) => sources.get(resolve(path)) ?? readFile(path);
  return ts.createProgram([...sources.keys(), ...files], options, host);
}

/** The program's errors, leaving out those inside other packages. */
export function errorsOf(program) {
  const ours = program.getSourceFiles().filter(({ fileName }) => !relative(root, fileName).includes('node_modules'));
  return [
    ...program.getOptionsDiagnostics(),
    ...program.getGlobalDiagnostics(),
    ...ours.flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]),
  ].map(describe);
}

function describe({ file, start, messageText }) {
  return {
    path: file ? resolve(file.fileName) : root,
    line: file ? file.getLineAndCharacterOfPosition(start).line + 1 : 0,
    message: ts.flattenDiagnosticMessageText(messageText, '\n'),
  };
}
