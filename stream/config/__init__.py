"""The configuration file and its tables."""

from stream.config.loading import Config, load_config

__all__ = ["Config", "load_config"]
