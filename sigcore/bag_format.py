"""Bag files, at their public import path."""

from sigcore.bags.stored import load_bags, save_bags

__all__ = ["load_bags", "save_bags"]
