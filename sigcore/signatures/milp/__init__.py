"""Choosing the n-grams of a signature: the program, a local search for a start, and HiGHS."""
