// A module that ends each thread that loads it.
process.exit(1);
