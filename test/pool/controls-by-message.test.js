// The same tests over the transport that a page without shared memory uses.
process.env.OFFTHREAD_TRANSPORT = 'messages';

for (const name of ['keys', 'broadcast', 'resize', 'long-running']) await import(`./${name}.test.js`);
