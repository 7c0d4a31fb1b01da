import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { importDirection } from './scripts/lib/import-direction.js';

export default defineConfig(
  // A file that must not parse, to test how that is reported, has "syntax-error" in its name.
  globalIgnores(['**/dist/', '**/*syntax-error*']),
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      'prefer-const': ['error', { destructuring: 'all', ignoreReadBeforeAssign: true }],
    },
  },
  {
    files: ['src/**'],
    plugins: { offthread: { rules: { 'import-direction': importDirection } } },
    rules: { 'offthread/import-direction': 'error' },
  },
  { files: ['**/*.cjs', '**/*.cts'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  { files: ['**/browser/**', '**/browser*.{js,ts}'], languageOptions: { globals: globals.browser } },
  // Tests send arrays with holes on purpose.
  { files: ['test/**'], rules: { 'no-sparse-arrays': 'off' } },
);
