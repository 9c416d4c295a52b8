"""Texts and a bag for the benchmarks, made from the sample texts."""

import random
import re
from dataclasses import replace

from sigcore import BagSettings, Detector, learn
from stream.demo.samples import sample


def texts_of(*names):
    return [record.document.text for name in names for record in sample(name)]


def recombined(count, seed, words=150):
    """Any number of distinct news-like texts of about 200 tokens: a walk over the samples' word pairs."""
    corpus = re.findall(r"\s*\S+", " ".join(texts_of("news-watermarked", "news-natural")))
    following = {}
    for word, successor in zip(corpus, corpus[1:] + corpus[:1], strict=True):
        following.setdefault(word, []).append(successor)
    chance, found = random.Random(seed), []
    for _ in range(count):
        text = [chance.choice(corpus)]
        while len(text) < words:
            text.append(chance.choice(following[text[-1]]))
        found.append("".join(text))
    return found


def bag_of_16(profile):
    """Sixteen signatures of 1,000 texts each. For speed it is their size that matters, not their use."""
    learner = Detector(replace(profile, bag=BagSettings(time_limit=0.01)))
    return learn(learner, recombined(16_000, seed=1), texts_of("news-natural"))
