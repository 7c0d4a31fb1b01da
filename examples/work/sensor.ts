export class Sensor {
  readonly #room: string;
  readonly #readings: number[] = [];

  constructor(room: string) {
    this.#room = room;
  }

  record(celsius: number): void {
    this.#readings.push(celsius);
  }

  summary(): string {
    const mean = this.#readings.reduce((sum, each) => sum + each, 0) / this.#readings.length;
    return `${this.#room}: ${this.#readings.length} readings, mean ${mean.toFixed(1)}`;
  }
}
