"""What each command does. These modules are slow to import, so the command line loads only the one it needs."""
