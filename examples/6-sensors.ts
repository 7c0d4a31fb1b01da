// One actor for each sensor. Each keeps its own state and takes one call at a time, so it needs no lock.
import { ActorSystem } from 'offthread';

await using system = new ActorSystem({ threads: 2 });
const { Sensor } = system.bind(() => import('./work/sensor.js'));

for (let minute = 0; minute < 60; minute++) {
  Sensor.get('kitchen').record(20 + (minute % 3));
  Sensor.get('cellar').record(11 + (minute % 2));
}

// A caller's calls to one actor run in order, so these come after the readings.
for (const room of ['kitchen', 'cellar']) console.log(await Sensor.get(room).summary());
