"""What the log knows of each output's prompt, as the flags of one byte."""

HAS_PROMPT = 1
PARTIAL = 2  # the model was shown more than was logged, so the output may repeat a text that the log lacks
DICTATING = 4  # the output follows a stretch of it, as a translation does
