"""A worker's part in the archive: sending checks on their way, and copying them and the outputs into it."""
