"""The self-contained demonstration and its texts."""
