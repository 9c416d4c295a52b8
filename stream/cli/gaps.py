"""What `learn` and `doctor` say of prompts that are logged in part."""

from collections import Counter

from sigcore.hosting import GAPS, Gap


def gaps_in_words(gaps: Counter[Gap], outputs: int) -> str:
    causes = " ".join(f"For {count:,}, {GAPS[gap]}." for gap, count in gaps.most_common())
    return (
        f"the prompts of {gaps.total():,} of {outputs:,} outputs are incomplete, so no signature helps to flag a copy "
        f"of those outputs. {causes}"
    )
