import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { ensureInstalled, readJson, root } from '../../scripts/lib/project.js';
import { Program } from './program.js';
import { tools } from './runtimes.js';

const frameworks = join(root, 'toolchains/frameworks');

/** A directory outside the checkout that holds the tarball, and one project for each case. */
export class Workshop {
  directory = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'offthread-toolchains-')));
  #template = join(this.directory, 'template');
  #projects = 0;
  tarball;

  static async open() {
    const workshop = new Workshop();
    await workshop.#install();
    return workshop;
  }

  async #install() {
    const npm = (cwd, ...args) => new Program('npm', args, { cwd }).succeeded();
    await npm(root, 'pack', '--pack-destination', this.directory);
    this.tarball = join(this.directory, fs.readdirSync(this.directory)[0]);
    fs.cpSync(join(root, 'toolchains/app'), this.#template, { recursive: true });
    fs.writeFileSync(join(this.#template, 'package.json'), '{ "private": true, "type": "module" }');
    await npm(this.#template, 'install', '--offline', '--no-audit', '--no-fund', '--no-package-lock', this.tarball);
  }

  createProject(runtime) {
    const directory = join(this.directory, `project ${++this.#projects}`);
    fs.cpSync(this.#template, directory, { recursive: true, verbatimSymlinks: true });
    return new Project(directory, runtime, this.tarball);
  }

  remove() {
    fs.rmSync(this.directory, { recursive: true, force: true });
  }
}

/** The path of a tool's command, to run with `node`. */
export function command(name, bin = name) {
  const { bin: bins } = readJson(join(tools, name, 'package.json'));
  return join(tools, name, typeof bins === 'string' ? bins : bins[bin]);
}

function linkTree(from, to) {
  fs.mkdirSync(to, { recursive: true });
  for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
    const [source, target] = [from, to].map((folder) => join(folder, entry.name));
    if (entry.name.startsWith('.') && from.endsWith('node_modules')) continue;
    if (entry.isDirectory()) linkTree(source, target);
    else if (entry.isFile()) linkOrCopy(source, target);
  }
}

function linkOrCopy(source, target) {
  try {
    fs.linkSync(source, target);
  } catch {
    fs.copyFileSync(source, target);
  }
}

/** A user's project: the files of app/, with offthread installed and nothing else. */
class Project {
  env = { NEXT_TELEMETRY_DISABLED: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

  constructor(directory, runtime, tarball) {
    Object.assign(this, { directory, runtime, tarball });
  }

  path(file = '') {
    return join(this.directory, file);
  }

  write(files) {
    for (const [file, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(file)), { recursive: true });
      fs.writeFileSync(this.path(file), typeof content === 'string' ? content : JSON.stringify(content));
    }
  }

  replace(file, from, to) {
    const text = fs.readFileSync(this.path(file), 'utf8');
    assert.notEqual(text.replace(from, to), text, `${file} does not contain ${from}`);
    this.write({ [file]: text.replace(from, to) });
  }

  remove(file) {
    fs.rmSync(this.path(file), { recursive: true });
  }

  install(...names) {
    for (const name of names) this.#link(tools, name);
  }

  installFramework(...names) {
    ensureInstalled(frameworks);
    for (const name of names) this.#link(join(frameworks, 'node_modules'), name);
  }

  #link(folder, name) {
    fs.mkdirSync(dirname(this.path(`node_modules/${name}`)), { recursive: true });
    fs.symlinkSync(join(folder, name), this.path(`node_modules/${name}`));
  }

  /** Copies a tool and what it depends on. A linked one can see every other tool beside it. */
  installCopy(name) {
    const target = this.path(`node_modules/${name}`);
    if (fs.existsSync(target) || !fs.existsSync(join(tools, name))) return;
    fs.cpSync(join(tools, name), target, { recursive: true });
    const { dependencies, optionalDependencies } = readJson(join(target, 'package.json'));
    for (const other of Object.keys({ ...dependencies, ...optionalDependencies })) this.installCopy(other);
  }

  /** Installs all of frameworks/, by hard links where it can: Turbopack refuses a symbolic link out of the project. */
  installAllFrameworks() {
    ensureInstalled(frameworks);
    linkTree(join(frameworks, 'node_modules'), this.path('node_modules'));
  }

  /** Replaces the files of app/ with those of folders under toolchains/. */
  use(...folders) {
    for (const file of fs.readdirSync(join(root, 'toolchains/app'))) this.remove(file);
    for (const folder of folders) fs.cpSync(join(root, 'toolchains', folder), this.directory, { recursive: true });
  }

  /** Deploys dist/ alone: the sources and node_modules are gone. */
  keepOnlyDist(folder = 'dist') {
    const deployed = `${this.directory} deployed`;
    fs.renameSync(this.path(folder), deployed);
    this.remove('');
    this.directory = deployed;
  }

  start(args, options) {
    const env = { ...this.env, PATH: dirname(this.runtime.path) + delimiter + process.env.PATH };
    return new Program(this.runtime.path, args, { cwd: this.directory, env, ...options });
  }

  /** Runs the runtime, which must exit by itself with code 0, and gives the output. */
  run(...args) {
    return this.start(args).succeeded();
  }

  /** Runs app/main.ts in some form. Any other output, a warning say, is a failure. */
  async check(...args) {
    const output = await this.run(...args);
    assert.ok(/^all \d+ checks passed\n$/.test(output), output || 'It printed nothing.');
  }
}
