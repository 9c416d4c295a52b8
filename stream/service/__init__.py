"""The long-running service: its agents, metrics and health."""
