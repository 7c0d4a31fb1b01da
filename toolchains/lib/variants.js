// Changes that turn app/, an ES module project in erasable TypeScript, into another kind of project.

export function useEnum(project) {
  project.replace('sibling.ts', /export const Color = .*/, 'export enum Color { Red, Green }');
}

export function useCommonJs(project) {
  project.write({ 'package.json': { private: true } });
  project.replace('where.ts', 'new URL(`./${name}.js`, import.meta.url)', '`${__dirname}/${name}.js`');
}

export function usePathAlias(project) {
  project.write({ 'tsconfig.json': { compilerOptions: { paths: { '@app/*': ['./*'] } } } });
  project.replace('work.ts', './sibling.js', '@app/sibling.js');
}

/** Node itself needs the real extension in what the main thread imports. */
export function useTsExtensions(project) {
  for (const file of ['main.ts', 'checks.ts']) project.replace(file, /(from '\.\/\w+)\.js'/g, "$1.ts'");
}

/** Modules go by the names that worker.ts exposes. `worker` is the source of the pool's option. */
export function useWorker(project, worker) {
  project.write({
    'options.ts': `${worker?.includes('new Worker') ? "import { Worker } from 'worker_threads';" : ''}
      export const options = ${worker ? `{ worker: ${worker} }` : '{}'};`,
    'where.ts': 'export const where = (name: string) => name;',
  });
}

/** Leaves out the checks of these names. */
export function without(project, ...names) {
  project.env.SKIPPED_CHECKS = names.join();
}

/** What app/report.ts prints from a bundle that has no worker option. */
export const ADVISES_WORKER = /^ThreadCrashedError: .*bundle.*worker option.*expose\(\)/;
