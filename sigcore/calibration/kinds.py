"""Sorting natural texts into kinds, such as news, code or Thai, by the tokens that they use."""

import warnings

import numpy as np

from sigcore.base.arrays import Floats, Ints, owners
from sigcore.watermarks.evidence import Evidence

MOST_KINDS = 8  # so that a byte can say which of them know a pair of tokens
FEWEST_TEXTS = 24  # of a kind; fewer say too little about it to lower a threshold

_FEATURES = 1021
_SEEDS = 14  # clusters to start from, which are then merged
# The cosine between the mean profiles of two clusters. By experiment. Finer kinds fit more closely, and leave fewer
# texts to learn each from. Colours without a context need the close fit, and the chances of pairs need the texts.
_SAME_KIND_WITHOUT_CONTEXT, _SAME_KIND = 0.9, 0.87
_STRAY = 0.6  # of the median similarity between a kind's texts and their mean


def token_profiles(texts: Evidence) -> Floats:
    """Unit vectors whose products are the overlaps of the texts' token frequencies."""
    cells = owners(texts.offsets) * _FEATURES + texts.tokens % _FEATURES
    counts = np.bincount(cells, minlength=len(texts) * _FEATURES).reshape(-1, _FEATURES)
    return np.asarray(np.sqrt(counts / np.maximum(texts.lengths, 1)[:, None]))


def _merged(profiles: Floats, clusters: list[Ints], same_kind: float) -> list[Ints]:
    while len(clusters) > 1:
        sums, sizes = np.array([profiles[own].sum(axis=0) for own in clusters]), np.array(list(map(len, clusters)))
        products = sums @ sums.T / np.outer(sizes, sizes)
        # Leaving out each text's product with itself keeps a small cluster from seeming unlike all others.
        norms = np.sqrt(
            np.maximum((products.diagonal() * sizes - 1) / np.maximum(sizes - 1, 1), 1e-3) * (sizes > 1) + (sizes == 1)
        )
        cosines = np.triu(products / np.outer(norms, norms), 1)
        first, second = np.unravel_index(cosines.argmax(), cosines.shape)
        if cosines[first, second] < same_kind:
            break
        clusters[first] = np.concatenate([clusters[first], clusters.pop(second)])
    return clusters


def kinds_of(texts: Evidence, context: int) -> Ints:
    """Each text's kind, the largest first; -1 for one that belongs to none."""
    from scipy.cluster.vq import kmeans2  # `detect` has no use for it

    profiles = token_profiles(texts)
    with warnings.catch_warnings(action="ignore"):  # clusters may be empty, and texts may all be the same
        _, labels = kmeans2(profiles.astype(np.float32), min(_SEEDS, len(texts)), iter=6, minit="++", seed=0)
    clusters = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    kinds = []
    for own in _merged(profiles, clusters, _SAME_KIND if context else _SAME_KIND_WITHOUT_CONTEXT):
        similarity = profiles[own] @ profiles[own].mean(axis=0)
        kinds.append(own[similarity >= _STRAY * np.median(similarity)])
    found = np.full(len(texts), -1)
    for number, own in enumerate(sorted(kinds, key=len, reverse=True)[:MOST_KINDS]):
        found[own] = number if len(own) >= FEWEST_TEXTS else -1
    return found
