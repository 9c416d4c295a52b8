"""Distributions and tests that know nothing of watermarks."""
