"""Which logged outputs a text came from. `matching` measures, `policy` decides, and `tracing` follows the tokens."""
