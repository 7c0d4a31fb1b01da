import { ProcessPool } from 'offthread/process';

export const dynamic = 'force-dynamic';

export async function GET(): Promise<Response> {
  await using pool = new ProcessPool({ processes: 1 });
  return Response.json(await pool.bind(() => import('@app/work')).describe());
}
