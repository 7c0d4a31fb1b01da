import { testSharedCases } from './support.js';

/** Actors run on threads, and a Blob cannot cross: values.test.js has what becomes of both. */
const NEEDS_THREADS = /actor|host objects/;
/** Of the cases that need shared memory in a page, those that a child process can do without. */
const BLOCKS_IN_THE_CHILD = /^(a callback returns|blocking fork\/join)/;

testSharedCases('on processes', (title, holdsEverywhere) =>
  holdsEverywhere ? !NEEDS_THREADS.test(title) : BLOCKS_IN_THE_CHILD.test(title),
);
