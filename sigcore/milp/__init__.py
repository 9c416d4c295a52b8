"""Choosing the n-grams of a signature: the program, a plan and a local search for a start, and HiGHS."""
