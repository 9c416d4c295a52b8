"""From documents to verdicts."""

from collections.abc import Sequence

from sigcore.bag import Bag
from sigcore.batch import Document, as_document, batches
from sigcore.detection.engine import Engine
from sigcore.errors import DocumentError
from sigcore.profile import Profile
from sigcore.scoring.scorer import DEFAULT_CACHE_MIB, DEFAULT_MAX_TOKENS
from sigcore.verdict import Verdict

__all__ = ["Detector"]


class Detector:
    """Judges documents for one profile. The same document and bag give the same verdict in any batch or process.

    >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
    >>> verdict = detector.detect(range(100))
    >>> verdict.verdict, verdict.baseline.scored
    ('not_detected', 99)
    """

    def __init__(
        self,
        profile: Profile,
        bag: Bag | None = None,
        *,
        name: str = "default",
        cache_mib: float = DEFAULT_CACHE_MIB,
        max_tokens: int = DEFAULT_MAX_TOKENS,
    ) -> None:
        self.profile = profile
        self.name = name
        self._engine = Engine(profile, bag, name=name, cache_mib=cache_mib, max_tokens=max_tokens)

    @property
    def bag(self) -> Bag | None:
        return self._engine.bag

    def use(self, bag: Bag | None) -> None:
        """Swap the bag in one step. Raises BagError, and keeps the old one, if it belongs to another watermark."""
        self._engine.use(bag)

    def detect(self, document: str | Sequence[int] | Document) -> Verdict:
        """Judge a text, a list of token ids, or a Document. Raises DocumentError if it cannot be used."""
        (result,) = self.detect_many([document])
        if isinstance(result, DocumentError):
            raise result
        return result

    def detect_many(self, documents: Sequence[str | Sequence[int] | Document]) -> list[Verdict | DocumentError]:
        """Far faster than one at a time. A document that cannot be used has its error in its place."""
        whole = list(map(as_document, documents))
        return [result for run in batches(whole) for result in self._engine.judge(whole[run]).results]


def engine_of(detector: Detector) -> Engine:
    """For the other public functions of this package, which take a Detector."""
    return detector._engine
