// Reached through the alias `@app`. The dev servers' cases edit it.
export enum Edition {
  Current = 'first',
}

export const state = { isSetUp: false };
