"""Array types, n-gram hashes and packing: what everything else is built from."""
