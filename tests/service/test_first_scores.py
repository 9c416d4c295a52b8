from tests.support.brokers import eventually
from tests.support.http import ask
from tests.support.loads import toy_documents, weak_documents


def test_the_histogram_counts_each_judged_document_under_its_score(local):
    worker = local.start().ready()
    assert worker.metric("first_score_bucket") == 0
    too_short = {"id": "short", "token_ids": [1, 2, 3]}
    verdicts = local.client.detect_all([too_short, *toy_documents(200), *weak_documents(200, seed=1)])
    scores = [verdict.score for verdict in verdicts[1:]]
    expected = {le: sum(score < float(le) for score in scores) for le in ("-1.0", "0.0", "2.0", "3.0", "+Inf")}
    assert len(set(expected.values())) == len(expected)

    def has_been_sampled():
        """A sample for the console starts its own counts again."""
        periods = ask(local.address, None, "reviewer", "/status/history", "GET").json["periods"]
        return any(period["documents"] for period in periods)

    eventually(has_been_sampled)
    assert {le: worker.metric("first_score_bucket", profile="default", le=le) for le in expected} == expected
