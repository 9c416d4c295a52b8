"""What calibrated mode learns: a role for each n-gram of the first outputs of a group, in the order of their log."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import msgspec
import numpy as np

from sigcore.base.arrays import Bools, Bytes, Ints, Tokens, ranges
from sigcore.base.packing import Count
from sigcore.log.columns import holds_pairs, packed_pairs, spread, unpacked_pairs
from sigcore.log.part import Order
from sigcore.signatures.signature import Signature, SolveReport
from sigcore.storage.array_blob import ArrayBlob, Arrays
from sigcore.storage.blob import Blob

# Only n-grams that are rare in their group are dropped. Until an output is solved, all of its n-grams count as rare.
COMMON, RARE, DROPPED = range(3)
EXAMPLES = 100  # n-grams that a signature keeps as tokens, for `bag show`


class Choices(NamedTuple):
    packed_roles: Bytes  # per token
    faint: Bytes  # per output: it has no prompt, and so weak a mark that it may be a copy
    examples: Tokens  # rows of an output's number and an n-gram


class SignatureOutline(msgspec.Struct, frozen=True, gc=False):
    order: Order
    tokens: Count
    numbers: Count  # of the outputs that it covers, erased ones too
    dropped: Count  # n-grams


@dataclass(frozen=True, eq=False, kw_only=True)
class PassageSignature(Signature):
    stored: ArrayBlob = field(repr=False)
    outline: SignatureOutline

    @classmethod
    def of(cls, roles: Bytes, faint: Bools | Bytes, examples: Tokens, report: SolveReport) -> Self:
        choices = Choices(packed_pairs(roles), faint.astype(np.uint8), examples.astype(np.int32))
        outline = SignatureOutline(examples.shape[1] - 1, len(roles), len(faint), int((roles == DROPPED).sum()))
        return cls(stored=ArrayBlob.of(choices._asdict()), outline=outline, report=report)

    @cached_property
    def choices(self) -> Choices:
        outline = self.outline
        packed_roles = self.stored.array("packed_roles", "|u1")
        faint = self.stored.array("faint", "|u1")
        examples = self.stored.array("examples", "<i4")
        width = outline.order + 1
        if not holds_pairs(packed_roles, outline.tokens) or len(faint) != outline.numbers or len(examples) % width:
            raise self.stored.corrupt()
        return Choices(packed_roles, faint, examples.reshape(-1, width))

    @property
    def arrays(self) -> Arrays:
        return self.choices._asdict()

    @property
    def roles(self) -> Bytes:
        return unpacked_pairs(self.choices.packed_roles, self.outline.tokens)

    @property
    def blob(self) -> Blob:
        return self.stored.blob

    @property
    def order(self) -> int:
        return self.outline.order

    @property
    def ngram_count(self) -> int:
        return self.outline.dropped

    def examples(self) -> Tokens:
        return self.choices.examples[:, 1:]

    def placed(self, numbers: Ints, token_offsets: Ints, earlier: "PassageSignature | None") -> "PassageSignature":
        """Fresh from the solve of the outputs with these numbers, as the signature of their whole group.

        `token_offsets` are those between the group's outputs, and `earlier` covers the ones that were solved before.
        """
        end = int(numbers[-1]) + 1
        if earlier is None and end == len(numbers):
            return self
        roles = np.full(token_offsets[end], RARE, np.uint8)
        faint = np.zeros(end, np.uint8)
        roles[ranges(token_offsets[numbers], np.diff(token_offsets)[numbers])] = self.roles
        faint[numbers] = self.choices.faint
        examples = self.choices.examples.copy()
        examples[:, 0] = numbers[examples[:, 0]]
        report = self.report
        if earlier:
            roles[: earlier.outline.tokens] = earlier.roles
            faint[: earlier.outline.numbers] = earlier.choices.faint
            examples = np.concatenate([earlier.choices.examples, examples])[:EXAMPLES]
            report = SolveReport.summed([earlier.report, report])
        return replace(self.of(roles, faint, examples, report), created=self.created)

    def keeping(self, stays: Bools, token_offsets: Ints) -> "PassageSignature":
        """With nothing left of the group's other outputs."""
        stays = stays[: self.outline.numbers]
        if stays.all():
            return self
        choices = self.choices
        roles = self.roles[spread(stays, token_offsets[: len(stays) + 1])]
        examples = choices.examples[np.isin(choices.examples[:, 0], np.flatnonzero(stays))]
        return replace(self.of(roles, choices.faint * stays, examples, self.report), created=self.created)
