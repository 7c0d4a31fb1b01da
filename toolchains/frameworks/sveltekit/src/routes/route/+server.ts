import { countThreads } from '@app/threads';
import { probe } from '@app/probe';

export async function GET(): Promise<Response> {
  return Response.json({ text: await probe(), threads: countThreads() });
}
