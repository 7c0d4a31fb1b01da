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
  // In a bundle, that takes a plugin.
  without(project, 'bound by import');
  project.write({
    'options.ts': `${worker?.includes('new Worker') ? "import { Worker } from 'worker_threads';" : ''}
      export const options = ${worker ? `{ worker: ${worker} }` : '{}'};`,
    'where.ts': 'export const where = (name: string) => name;',
  });
}

/** Leaves out the checks of these names. */
export function without(project, ...names) {
  project.env.SKIPPED_CHECKS = [project.env.SKIPPED_CHECKS, ...names].join();
}

/** What app/report.ts prints from a bundle that has no worker option. */
export const ADVISES_WORKER = /^ThreadCrashedError: .*bundle.*offthread\/vite.*worker option.*expose\(\)/;

/** Modules are named as `() => import(…)`. */
export function useImports(project) {
  for (const file of ['checks.ts', 'report.ts']) project.replace(file, /where\('work'\)/g, "() => import('./work.js')");
  project.replace('work.ts', /const bind = .*/, '');
  project.replace('work.ts', /bind\('(\w+)'\)/g, "ThreadPool.current.bind(() => import('./$1.js'))");
}

/** For a bundler with its plugin: the bound module also imports a path alias and a package. */
export function usePlugin(project) {
  useEnum(project);
  useImports(project);
  usePathAlias(project);
  installGreeting(project);
  project.write({ 'where.ts': 'export const where = (name: string) => name;' });
  project.replace(
    'work.ts',
    /`hello \$\{user.value\}`;([^]*)/,
    "greeting(user.value);$1import { greeting } from 'greeting';",
  );
}

export function installGreeting(project) {
  project.write({
    'node_modules/greeting/package.json': { name: 'greeting', version: '1.0.0', type: 'module', exports: './index.js' },
    'node_modules/greeting/index.js': 'export const greeting = (name) => `hello ${name}`;',
    'node_modules/greeting/index.d.ts': 'export declare const greeting: (name: unknown) => string;',
  });
}
