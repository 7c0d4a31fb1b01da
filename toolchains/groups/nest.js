import { checkProgram, useProbe } from '../lib/probe.js';
import { command } from '../lib/project.js';

export default [
  {
    title: 'CommonJS from tsc boots and shuts down with a bound module as a provider',
    on: ['node24'],
    async run(project) {
      useProbe(project, 'frameworks/nest');
      project.installFramework('@nestjs/common', '@nestjs/core', 'reflect-metadata', 'rxjs');
      const decorators = { experimentalDecorators: true, emitDecoratorMetadata: true };
      project.write({
        'package.json': { private: true, imports: { '#app/*': './dist/lib/*.js' } },
        'tsconfig.json': {
          compilerOptions: { target: 'es2022', module: 'commonjs', outDir: 'dist', noCheck: true, ...decorators },
          files: ['src/main.ts', 'src/lib/edition.ts'],
        },
      });
      // tsc leaves aliases as they are, so they must be Node's own.
      for (const file of ['work', 'setup']) project.replace(`src/lib/${file}.ts`, '@app/', '#app/');
      await project.run(command('typescript', 'tsc'));
      await checkProgram(project, 'dist/main.js');
    },
  },
];
