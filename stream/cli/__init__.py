"""The command line. Each command has a module, which is slow to import and so is loaded only when it runs."""

from stream.cli.arguments import app, main

__all__ = ["app", "main"]
