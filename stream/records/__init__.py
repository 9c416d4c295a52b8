"""Documents and labelled texts as they arrive, and their way to a detector."""
