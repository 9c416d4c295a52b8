"""From natural texts to the first test and its thresholds."""
