"""The demo's story: signatures rescue a weak mark, the stream drifts, and the bag follows it."""

import random

from rich.console import Console, RenderableType

from stream.demo import view
from stream.demo.client import Client
from stream.demo.flow import AT_ONCE, Pace, over_and_over
from stream.demo.hand_ins import hand_ins
from stream.demo.samples import LOGGED, sample


def _learn_and_judge(client: Client, pace: Pace, kind: str, calibrating: int) -> list[view.Result]:
    watermarked, natural = sample(f"{kind}-watermarked"), sample(f"{kind}-natural")
    seen, unseen, held_out = watermarked[:LOGGED], watermarked[LOGGED:], natural[calibrating:]
    documents = seen + unseen + held_out
    if pace != AT_ONCE:
        # The same mix flows throughout, so that the share flagged moves only with the bag.
        random.Random(0).shuffle(documents)
        client.documents.filler = over_and_over(documents)
        client.let_flow(pace.seconds_unaided)
    client.label(natural[:calibrating] + seen)
    verdicts = client.judge(documents)
    rows = (
        (kind, "watermarked, seen", "recall", seen),
        ("", "watermarked, unseen", "recall", unseen),
        ("", "natural", "FPR", held_out),
    )
    return [
        view.result(title, texts, measure, [verdicts[str(record.id)] for record in records])
        for title, texts, measure, records in rows
    ]


def tell_story(client: Client, console: Console, pace: Pace, case_token: str) -> list[RenderableType]:
    """Prints the service's events as they come, and returns what sums the run up."""
    console.print("Labelled news arrives, with a weak KGW watermark (δ = 0.5)", style="bold", highlight=False)
    news = _learn_and_judge(client, pace, "news", calibrating=300)
    # The files hold news, so they are checked before the shift makes its signature stale.
    checked = [view.findings(file, client.check(file)) for file in hand_ins()]
    # The decoy rate lags behind the stream, so only now is it known to be of one kind of text.
    false_positives = view.false_positives("news", news[-1].baseline, client.decoy_fpr(case_token))
    console.print("The stream shifts from news to code", style="bold", highlight=False)
    code = _learn_and_judge(client, pace, "code", calibrating=100)
    return [view.table(news + code), false_positives, *checked]
