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
    """Judges documents for one profile.

    The same document and bag give the same verdict in any batch or process. A detector may be shared between threads.

    Args:
        profile: The watermark, and how to decide.
        bag: The signatures and the calibration to use. Without a bag, only the first test runs.
        name: What verdicts give as their `profile`.
        cache_mib: The most memory to use for green lists. Too little makes detection slower, but no less exact.
        max_tokens: The longest document that is accepted.

    Raises:
        ConfigError: The tokenizer or a model cannot be loaded, or the profile lacks a setting that it needs.
        BagError: The bag was learned for another watermark.

    Example:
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
        """The bag in use, or None."""
        return self._engine.bag

    def use(self, bag: Bag | None) -> None:
        """Swap the bag in one step. A batch that another thread is judging keeps the bag that it began with.

        Args:
            bag: The new bag, or None for no bag.

        Raises:
            BagError: The bag was learned for another watermark. The old one stays in use.

        Example:
            >>> from sigcore import learn
            >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
            >>> detector.use(learn(detector, [range(100)], []))
            >>> detector.detect(range(100)).source.id
            0
        """
        self._engine.use(bag)

    def detect(self, document: str | Sequence[int] | Document) -> Verdict:
        """Judge one document.

        Args:
            document: A text, a sequence of token ids, or a `Document`.

        Raises:
            DocumentError: The document cannot be used.

        Example:
            >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
            >>> detector.detect([5, 6, 7]).verdict
            'insufficient_evidence'
        """
        (result,) = self.detect_many([document])
        if isinstance(result, DocumentError):
            raise result
        return result

    def detect_many(self, documents: Sequence[str | Sequence[int] | Document]) -> list[Verdict | DocumentError]:
        """Judge many documents, which is far faster than one at a time.

        It returns a list in the same order. A document that cannot be used has its `DocumentError` in its place.

        Args:
            documents: Texts, sequences of token ids, or `Document` objects, in any mixture.

        Example:
            >>> detector = Detector(Profile(scheme="kgw", toolkit="transformers", key=42, vocab_size=1000))
            >>> [type(result).__name__ for result in detector.detect_many([range(100), [-1]])]
            ['Verdict', 'DocumentError']
        """
        whole = list(map(as_document, documents))
        return [result for run in batches(whole) for result in self._engine.judge(whole[run]).results]


def engine_of(detector: Detector) -> Engine:
    """For the other public functions of this package, which take a Detector."""
    return detector._engine
