// The entry of the threads that a pool or an actor system starts itself.
import { serveCallsAndActors } from './actors/serve.js';

serveCallsAndActors();
