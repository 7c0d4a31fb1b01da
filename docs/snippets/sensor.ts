export class Sensor {
  readonly #readings: number[] = [];

  constructor(readonly name: string) {}

  record(value: number): void {
    this.#readings.push(value);
  }

  mean(): number {
    return this.#readings.reduce((sum, value) => sum + value, 0) / this.#readings.length;
  }
}
