"""Bag files, at their public import path."""

from sigcore.bags.files import load_bags, save_bags

__all__ = ["load_bags", "save_bags"]
