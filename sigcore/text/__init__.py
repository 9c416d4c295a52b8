"""From a text, as it arrived, to its token ids."""
