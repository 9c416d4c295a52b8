"""Up to format 3, a learner stored no texts. It noted where they stood in its input, to read them again."""

import msgspec

from sigcore.base.packing import unpack


class _Checkpoint(msgspec.Struct):
    watermarked: list[tuple[int, int]] = []
    natural: list[tuple[int, int]] = []


def origins_held(checkpoint: bytes) -> dict[tuple[int, int], bool]:
    """By partition and offset, whether the text there is watermarked."""
    held = unpack(checkpoint, _Checkpoint, "the learner's checkpoint")
    return dict.fromkeys(held.natural, False) | dict.fromkeys(held.watermarked, True)
