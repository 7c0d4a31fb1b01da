/**
 * NestJS and Angular call these methods on any provider that has them, and a bound module has every name. So they are
 * optional: calling one does nothing if the module does not export it, or if its executor has been closed.
 */
export function isLifecycleHook(name: string): boolean {
  return /^(onModule(Init|Destroy)|onApplicationBootstrap|(on|before)ApplicationShutdown|ngOnDestroy)$/.test(name);
}
