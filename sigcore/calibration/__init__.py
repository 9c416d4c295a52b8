"""From natural texts to weights and thresholds."""
