// The work of three real programs, as each contender runs it: on a thread, or with no pool at all.
import { readFileSync } from 'node:fs';
import { parse as parseJavaScript } from 'acorn';
import { parse as parseCsv } from 'csv-parse/sync';
import MarkdownIt from 'markdown-it';

const markdown = new MarkdownIt();

export const parseFile = (path) =>
  parseJavaScript(readFileSync(path, 'utf8'), { ecmaVersion: 'latest', allowReturnOutsideFunction: true });
export const parseRows = (text) => parseCsv(text, { columns: true });
export const render = (source) => markdown.render(source);
