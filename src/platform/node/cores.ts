import { builtin } from './builtin.js';

let usable: number | undefined;

/** The cores this process may use. Node 20 ignores a container's CPU quota, so it is read here. */
export function usableCores(): number {
  return (usable ??= Math.max(1, Math.min(builtin('node:os').availableParallelism(), Math.floor(cpuQuota()))));
}

/** The tightest quota, in cores, on this process's control group and those above it. */
function cpuQuota(): number {
  const groups = read('/proc/self/cgroup');
  const v2 = ancestors(/^0::(.*)$/m.exec(groups)?.[1]).map((group) =>
    read(`/sys/fs/cgroup${group}/cpu.max`).split(' '),
  );
  const v1 = ancestors(/^\d+:(?:\w+,)*cpu(?:,\w+)*:(.*)$/m.exec(groups)?.[1]).map((group) =>
    ['quota', 'period'].map((part) => read(`/sys/fs/cgroup/cpu${group}/cpu.cfs_${part}_us`)),
  );
  // No quota reads as 'max', -1 or a missing file.
  const quotas = [...v2, ...v1].map(([quota, period]) => Number(quota) / Number(period));
  return Math.min(...quotas.filter((cores) => cores > 0));
}

function ancestors(group = ''): string[] {
  const parts = group.replace(/\/$/, '').split('/');
  return parts.map((_, index) => parts.slice(0, index + 1).join('/'));
}

function read(path: string): string {
  if (process.platform !== 'linux') return '';
  try {
    return builtin('node:fs').readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
