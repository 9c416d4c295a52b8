"""From a text to its token ids."""
