"""A profile: one watermark key, how it was used, and how to decide and learn for it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from sigcore.errors import ConfigError, check_choice, check_range
from sigcore.text.tokenizer import Tokenizer
from sigcore.watermarks.rng.philox import GPU_THREADS
from sigcore.watermarks.schemes import SCHEMES
from sigcore.watermarks.toolkits import TOOLKITS
from sigcore.watermarks.toolkits.keying import Variant
from sigcore.watermarks.toolkits.transformers import TABLE_SIZE
from sigcore.watermarks.watermark import Watermark

log = logging.getLogger(__name__)

_NO_LIMIT = 2**63 - 1


@dataclass(frozen=True, kw_only=True)
class DecisionSettings:
    """How evidence becomes a verdict.

    Args:
        mode: `calibrated`, or `paper` for the published rule, which does not control false positives.
        fpr_budget: The share of natural texts that may be flagged. A smaller one finds fewer weak watermarks.
        z_threshold: The threshold of paper mode, and the score that a solve aims for.
        min_kept: The tokens that a text needs, and that a signature must leave.
        windows: Whether to test stretches of a text too. That finds short marked passages, and takes a part of
            the text's budget. By default they are tested in texts of over 500 tokens.
        predictor: A language model that scores doubtful texts again. It finds more, and is much slower.
        undo_changes: Whether to undo what web pages, editors and mail clients do to a text before scoring it.

    Raises:
        ConfigError: A value is out of range, or conflicts with paper mode.

    Example:
        >>> DecisionSettings(fpr_budget=0.001).min_natural
        999
    """

    mode: str = "calibrated"
    fpr_budget: float = 0.01
    z_threshold: float | None = None
    min_kept: int = 30
    windows: bool | None = None
    predictor: str | None = None
    undo_changes: bool = True

    def __post_init__(self) -> None:
        check_choice("mode", self.mode, ("calibrated", "paper"))
        check_range("fpr_budget", self.fpr_budget, 1e-9, 0.25)
        check_range("z_threshold", self.z_threshold, 1, 30)
        check_range("min_kept", self.min_kept, 1)
        if (self.windows or self.predictor) and self.mode == "paper":
            setting = "windows = true" if self.windows else "predictor"
            raise ConfigError(f"{setting} conflicts with mode = 'paper', which is the published rule alone")

    @property
    def min_natural(self) -> int:
        """The natural texts that calibration needs: n texts cannot vouch for a rate below 1 / (n + 1)."""
        return max(200, math.ceil(round(1 / self.fpr_budget, 6)) - 1)


@dataclass(frozen=True, kw_only=True)
class BagSettings:
    """How signatures are learned and kept.

    Args:
        order: The tokens in an n-gram.
        batch_size: How many outputs of each group are solved. By default all are.
        group_size: The outputs for each signature. A smaller group is solved sooner.
        max_signatures: The most signatures in the bag. By default there is no limit, or 16 in paper mode.
        max_retired: The most retired signatures that can still be restored.
        time_limit: The seconds that one solve may take.
        max_wait: The seconds after which the service solves a group that is not yet full.
        calibration_size: How many of the latest natural texts are kept for calibration.
        retire_stale: Whether to retire a signature that no longer helps and is unused. It still names its outputs.
        retire_after_unused: The seconds without use after which a signature counts as unused.
        max_age: The seconds after which a signature is erased. By default none is.
        capacity: The tokens of logged outputs that the bag may hold. Each takes about 6 bytes of disk.

    Raises:
        ConfigError: A value is out of range, or `batch_size` is larger than `group_size`.

    Example:
        >>> BagSettings(group_size=100, batch_size=500)
        Traceback (most recent call last):
        sigcore.errors.ConfigError: batch_size = 500 conflicts with the smaller group_size = 100
    """

    order: int | None = None
    batch_size: int | None = None
    group_size: int | None = None
    max_signatures: int | None = None
    max_retired: int = 64
    time_limit: float = 60.0
    max_wait: float = 30.0
    calibration_size: int = 2000
    retire_stale: bool = True
    retire_after_unused: float = 30 * 86_400.0
    max_age: float | None = None
    capacity: int = 5_000_000_000

    def __post_init__(self) -> None:
        check_range("order", self.order, 1, 8)
        for name in ("batch_size", "group_size", "max_signatures", "capacity"):
            check_range(name, getattr(self, name), 1)
        check_range("max_retired", self.max_retired, 0, 1000)
        check_range("time_limit", self.time_limit, 0.001)
        check_range("max_wait", self.max_wait, 0)
        check_range("retire_after_unused", self.retire_after_unused, 0)
        check_range("max_age", self.max_age, 0.001)
        check_range("calibration_size", self.calibration_size, 200, 100_000)
        if self.batch > self.group:
            raise ConfigError(f"batch_size = {self.batch} conflicts with the smaller group_size = {self.group}")

    @property
    def group(self) -> int:
        """The texts of a group, which the paper calls G."""
        return self.group_size or max(1000, self.batch_size or 0)

    @property
    def batch(self) -> int:
        """The outputs of a group that are solved, which the paper calls B."""
        return self.batch_size or self.group


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One watermark: its key, the settings that the generator ran with, and how to decide and learn for it.

    A setting of the scheme that is left out takes the toolkit's own default. If one differs from the generator's,
    nothing is detected.

    Args:
        scheme: `kgw`, `sweet`, `unigram`, `exp` or `synthid`.
        toolkit: The software that generated the text, such as `transformers` or `vllm`.
        key: An integer or its text. SynthID-Text takes its list of keys, unless it has a `depth`. Two-key schemes
            take one key or two.
        tokenizer: A `tokenizer.json`, a model's folder or a hub id. Without one, documents must be token ids.
        model: For SWEET, a language model that computes the entropies of documents that lack them.
        vocab_size: The size of the vocabulary that the generator split into green and red.
        device: Where the text was generated: `cpu` or `cuda`.
        gpu: The model of GPU that generated, which matters for large vocabularies.
        exact_colours: Whether to turn off the shortcut for green lists that were made on a GPU.
        ignore_repeated_ngrams: Whether the baseline counts a repeated n-gram only once.
        decoder_start_token_id: For an encoder-decoder model, the token that its output starts from.
        gamma: The share of the vocabulary that is green.
        context_width: The number of tokens that seed each position.
        seeding: How the context becomes a seed, in the toolkit's own word.
        window: MarkLLM's `window_scheme`.
        entropy_threshold: For SWEET, the entropy above which a token is marked.
        bos_token_id: For transformers, a leading token that is skipped.
        second_key_share: For two-key schemes, the weight of the second key.
        sampling_table_size: SynthID-Text's setting of that name.
        sampling_table_seed: SynthID-Text's setting of that name.
        context_history_size: How many positions back a repeated context is looked for.
        depth: The layers of SynthID-Text where it has one key: in vLLM, in TextSeal, and with `threefry`.
        prf: The hash of TextSeal's EXP: `textseal` or `hires`.
        repeated_windows: TextSeal's setting of that name. Unless it is `reuse`, a repeated context counts once.
        decision: How evidence becomes a verdict.
        bag: How signatures are learned and kept.

    Raises:
        ConfigError: A setting is unknown or out of range, or does not apply to this scheme and toolkit.

    Example:
        >>> profile = Profile(scheme="exp", toolkit="vllm", key=42, decision=DecisionSettings(fpr_budget=0.001))
        >>> profile.decision.fpr_budget, "42" in repr(profile)
        (0.001, False)
    """

    scheme: str
    toolkit: str
    key: int | str | Sequence[int | str] = field(repr=False)
    tokenizer: str | None = None
    model: str | None = None
    vocab_size: int | None = None
    device: str = "cpu"
    gpu: str | None = None
    exact_colours: bool = False
    ignore_repeated_ngrams: bool | None = None
    decoder_start_token_id: int | None = None
    gamma: float | None = None
    context_width: int | None = None
    seeding: str | None = None
    window: str | None = None
    entropy_threshold: float | None = None
    bos_token_id: int | None = None
    second_key_share: float | None = None
    sampling_table_size: int | None = None
    sampling_table_seed: int | None = None
    context_history_size: int | None = None
    depth: int | None = None
    prf: str | None = None
    repeated_windows: str | None = None
    decision: DecisionSettings = field(default_factory=DecisionSettings)
    bag: BagSettings = field(default_factory=BagSettings)

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, list(SCHEMES))
        check_choice("toolkit", self.toolkit, list(TOOLKITS))
        if self.scheme not in TOOLKITS[self.toolkit]:
            shipped = ", ".join(TOOLKITS[self.toolkit])
            raise ConfigError(f"scheme = {self.scheme!r} conflicts with toolkit {self.toolkit}, which has: {shipped}")
        for name in _SCHEME_SETTINGS:
            if getattr(self, name) is not None and name not in self.variant.defaults:
                raise ConfigError(
                    f"{name} does not apply to {self._variant_name}; "
                    f"its settings are: {', '.join(self.variant.defaults)}"
                )
        if self.model is not None and not SCHEMES[self.scheme].needs_entropies:
            raise ConfigError(f"model does not apply to {self.scheme}; it gives the entropies for sweet")
        if self.gpu is not None and self.device != "cuda":
            raise ConfigError("gpu conflicts with device = 'cpu'; set device = 'cuda'")
        if self.variant.seedings:
            check_choice("seeding", self.seeding, self.variant.seedings)
        check_choice("device", self.device, ("cpu", "cuda"))
        check_choice("gpu", self.gpu, list(GPU_THREADS))
        check_choice("window", self.window, ("left", "self"))
        check_choice("prf", self.prf, ("textseal", "hires"))
        check_choice("repeated_windows", self.repeated_windows, ("reuse", "skip", "per_key"))
        check_range("vocab_size", self.vocab_size, 2, 1 << 24)
        check_range("decoder_start_token_id", self.decoder_start_token_id, 0, (self.vocab_size or 1 << 24) - 1)
        check_range("gamma", self.gamma, 0.001, 0.999)
        check_range("context_width", self.context_width, 1, 64)
        check_range("entropy_threshold", self.entropy_threshold, 0)
        check_range("second_key_share", self.second_key_share, 0, 1)
        check_range("sampling_table_size", self.sampling_table_size, 256, 1 << 26)
        check_range("context_history_size", self.context_history_size, 1)
        check_range("depth", self.depth, 1, 1024)
        self._keys()

    @property
    def variant(self) -> Variant:
        return TOOLKITS[self.toolkit][self.scheme].under(self.seeding)

    @property
    def _variant_name(self) -> str:
        name = f"{self.scheme} from {self.toolkit}"
        depends_on_seeding = bool(TOOLKITS[self.toolkit][self.scheme].by_seeding)
        seeding = self.seeding or self.variant.defaults.get("seeding")
        return f"{name} with seeding = {seeding!r}" if depends_on_seeding else name

    @property
    def z_threshold(self) -> float:
        return self.decision.z_threshold or SCHEMES[self.scheme].paper_z

    @property
    def order(self) -> int:
        return self.bag.order or (SCHEMES[self.scheme].paper_order if self.decision.mode == "paper" else 3)

    @property
    def max_signatures(self) -> int:
        """In paper mode every signature adds false positives. Otherwise `capacity` is the limit that matters."""
        return self.bag.max_signatures or (16 if self.decision.mode == "paper" else _NO_LIMIT)

    def watermark(self, tokenizer: Tokenizer | None, *, quiet: bool = False) -> Watermark:
        """The settings with all defaults filled in. Unless `quiet`, it warns of those that are guesses."""
        settings: dict[str, Any] = dict(self.variant.defaults)
        for name in (*_SCHEME_SETTINGS, "ignore_repeated_ngrams", "gpu", "exact_colours"):
            if getattr(self, name) is not None:
                settings[name] = getattr(self, name)
        if tokenizer is not None and settings.get("bos_token_id", 0) is None:
            settings["bos_token_id"] = tokenizer.bos_token_id
        start = self.decoder_start_token_id
        settings["decoder_start_token_id"] = tokenizer.decoder_start_token_id if tokenizer and start is None else start
        size = self.vocab_size or self._default_vocab_size(tokenizer, quiet)
        longest = TABLE_SIZE if (self.toolkit, settings.get("seeding")) == ("transformers", "selfhash") else size
        draws_lists = "gamma" in settings and self.variant.needs_vocab_size
        depends_on_gpu = self.device == "cuda" and draws_lists and (longest or 0) > GPU_THREADS["L4"]
        if depends_on_gpu and self.gpu is None and not quiet:
            log.warning("these green lists depend on the model of GPU that generated: set gpu (assuming an A100)")
        return Watermark(
            scheme=self.scheme, toolkit=self.toolkit, keys=self._keys(), vocab_size=size, device=self.device, **settings
        )

    def _default_vocab_size(self, tokenizer: Tokenizer | None, quiet: bool) -> int | None:
        if not self.variant.needs_vocab_size:
            return None
        if tokenizer is None:
            raise ConfigError("vocab_size is needed where there is no tokenizer to take it from")
        if self.variant.logits_width:
            if size := tokenizer.model_vocab_size:
                return size
            if quiet:
                return tokenizer.size
            log.warning(
                "vocab_size is taken from the tokenizer (%d), but %s uses the model's, which can be larger: set it",
                tokenizer.size,
                self.toolkit,
            )
        return tokenizer.size

    def _keys(self) -> tuple[int, ...]:
        given = self.key.strip("[] \r\n\t").replace(",", " ").split() if isinstance(self.key, str) else self.key
        keys = tuple(map(self._parse_key, given if isinstance(given, Sequence) else [given]))
        counts = self.variant.key_counts
        if len(keys) not in counts:
            wanted = "one integer" if len(counts) == 1 else f"a list of {counts[0]} to {counts[-1]} integers"
            raise ConfigError(f"key must be {wanted} for {self._variant_name}, but has {len(keys)}")
        return keys

    def _parse_key(self, key: int | str) -> int:
        try:
            if isinstance(key, str):
                key = int(key, 16 if self.variant.hex_keys or key.lower().startswith("0x") else 10)
            if -(2**63) <= key.__index__() < 2**64:
                return int(key)
        except (ValueError, AttributeError):
            pass  # the exception would quote the key
        raise ConfigError("key must be an integer of at most 64 bits")


_NAMES = [setting.name for setting in fields(Profile)]
_SCHEME_SETTINGS = _NAMES[_NAMES.index("gamma") : _NAMES.index("decision")]
