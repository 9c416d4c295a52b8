"""The watermark schemes, by the name that a profile gives them."""

from sigcore.schemes.base import Scheme
from sigcore.schemes.exp import Exp
from sigcore.schemes.kgw import Kgw
from sigcore.schemes.sweet import Sweet
from sigcore.schemes.synthid import SynthId
from sigcore.schemes.unigram import Unigram
from sigcore.toolkits import TOOLKITS
from sigcore.watermark import Watermark

SCHEMES: dict[str, type[Scheme]] = {"kgw": Kgw, "sweet": Sweet, "unigram": Unigram, "exp": Exp, "synthid": SynthId}


def build_scheme(watermark: Watermark, cache_bytes: int) -> Scheme:
    keying = TOOLKITS[watermark.toolkit][watermark.scheme].keying(watermark)
    return SCHEMES[watermark.scheme](watermark, keying, cache_bytes)
