"""Detect LLM text watermarks at a false-positive rate that you choose. The names below are the whole public API."""

from sigcore.bag import Bag
from sigcore.bag_format import load_bags, save_bags
from sigcore.batch import Document
from sigcore.detector import Detector
from sigcore.errors import BagError, ConfigError, DocumentError, SigstreamError
from sigcore.learning import learn
from sigcore.profile import BagSettings, DecisionSettings, Profile
from sigcore.verdict import Verdict

__all__ = [
    "Bag",
    "BagError",
    "BagSettings",
    "ConfigError",
    "DecisionSettings",
    "Detector",
    "Document",
    "DocumentError",
    "Profile",
    "SigstreamError",
    "Verdict",
    "learn",
    "load_bags",
    "save_bags",
]
