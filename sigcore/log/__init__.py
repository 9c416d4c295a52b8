"""What is remembered of labelled texts: the log of outputs, and the texts that the learner still needs whole."""
