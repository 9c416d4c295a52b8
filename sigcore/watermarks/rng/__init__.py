"""The random streams of torch, reproduced bit for bit without torch."""
