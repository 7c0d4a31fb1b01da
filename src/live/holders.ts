/** The plain-object arguments that have a value as a property, by their position. */
export type Holders = ReadonlyMap<number, object>;

interface Survey {
  readonly holders: Map<unknown, Map<number, object>>;
  /** What a getter gives cannot be known without running it again. */
  hasGetter: boolean;
}

const NONE: Holders = /* @__PURE__ */ new Map();
/** A chunk of `Parallel` has up to 1,024 arguments, and each may hold a function. */
const surveys = /* @__PURE__ */ new WeakMap<readonly unknown[], Survey>();

export function holdersOf(value: object, args: readonly unknown[]): Holders {
  return surveyOf(args)?.holders.get(value) ?? NONE;
}

/** Whether `value` is an argument or a property of one. */
export function isShallow(value: object, args: readonly unknown[]): boolean {
  if (args.includes(value)) return true;
  const survey = surveyOf(args);
  return survey !== undefined && (survey.hasGetter || survey.holders.has(value));
}

function surveyOf(args: readonly unknown[]): Survey | undefined {
  if (!args.some(isPlain)) return undefined;
  const known = surveys.get(args);
  if (known) return known;
  const survey: Survey = { holders: new Map(), hasGetter: false };
  args.forEach((arg, position) => {
    if (!isPlain(arg)) return;
    for (const { value, get } of Object.values<{ value?: unknown; get?: unknown }>(
      Object.getOwnPropertyDescriptors(arg),
    )) {
      if (get) survey.hasGetter = true;
      if (Object(value) !== value) continue;
      survey.holders.set(value, (survey.holders.get(value) ?? new Map<number, object>()).set(position, arg));
    }
  });
  surveys.set(args, survey);
  return survey;
}

function isPlain(arg: unknown): arg is object {
  if (typeof arg !== 'object' || arg === null) return false;
  return Object.getPrototypeOf(Object.getPrototypeOf(arg) ?? Object.prototype) === null;
}
