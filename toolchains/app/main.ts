import { checks } from './checks.js';

async function main(): Promise<void> {
  // Stands if a check leaves nothing to keep the process alive.
  process.exitCode = 2;
  let failures = 0;
  for (const [name, check] of checks) {
    if (process.env.TRACE_CHECKS) console.log(name);
    await check().catch((error) => console.log(`failure ${++failures}, in '${name}':`, error));
  }
  if (failures === 0) console.log(`all ${checks.length} checks passed`);
  process.exitCode = failures === 0 ? 0 : 1;
}

void main();
