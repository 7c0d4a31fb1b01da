export type Status = { job: string; page: number; of: number };

/** An ordinary class. It knows nothing of threads. */
export class Printer {
  readonly #name: string;
  readonly #listeners = new Set<(status: Status) => void>();
  #sheets: number;

  constructor(name: string, sheets: number) {
    this.#name = name;
    this.#sheets = sheets;
  }

  subscribe(listener: (status: Status) => void): void {
    this.#listeners.add(listener);
  }

  unsubscribe(listener: (status: Status) => void): void {
    this.#listeners.delete(listener);
  }

  /** Returns how many sheets are left. */
  print(job: string, pages: number): number {
    if (pages > this.#sheets) throw new RangeError(`The ${this.#name} printer has too little paper for ${job}.`);
    for (let page = 1; page <= pages; page++) {
      this.#sheets--;
      for (const listener of this.#listeners) listener({ job, page, of: pages });
    }
    return this.#sheets;
  }
}
