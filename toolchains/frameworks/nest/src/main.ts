import 'reflect-metadata';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { Bound } from 'offthread';
import { pool } from './lib/pool';
import { probe } from './lib/probe';

@Injectable()
class Service {
  constructor(@Inject('work') readonly work: Bound<typeof import('./lib/work')>) {}

  onModuleDestroy(): Promise<void> {
    return pool.close();
  }
}

@Module({ providers: [Service, { provide: 'work', useFactory: () => pool.bind(() => import('./lib/work')) }] })
class App {}

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(App, { logger: ['error', 'warn'] });
  if ((await app.get(Service).work.sum(4)) === 10) console.log(await probe());
  await app.close();
}

void main();
