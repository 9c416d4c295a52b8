"""The bag, at its public import path."""

from sigcore.bags.bag import Bag

__all__ = ["Bag"]
