// The entry of the threads that a pool or an actor system starts itself.
import { serveCallsAndActors } from './actors/serve.js';
import { importModule, requestedEntry } from './platform/index.js';

const entry = requestedEntry();
if (entry === undefined) serveCallsAndActors();
else void importModule(entry);
