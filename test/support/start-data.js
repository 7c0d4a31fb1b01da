// Data for a fixture to read as it loads, on the threads or processes that start from now on.
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { onProcesses } from './gate.js';

export function setStartData(name, data) {
  if (onProcesses) process.env[name] = JSON.stringify(data);
  else setEnvironmentData(name, data);
}

export const getStartData = (name) => (onProcesses ? JSON.parse(process.env[name]) : getEnvironmentData(name));
