"""From labelled texts to bags."""

from sigcore.learning.offline import learn

__all__ = ["learn"]
