export class Sensor {
  readonly name: string;
  readonly #readings: number[] = [];

  constructor(name: string) {
    this.name = name;
  }

  record(value: number): void {
    this.#readings.push(value);
  }

  mean(): number {
    return this.#readings.reduce((sum, value) => sum + value, 0) / this.#readings.length;
  }
}
