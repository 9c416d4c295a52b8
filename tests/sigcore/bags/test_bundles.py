"""Small signatures are stored together, and still behave one by one."""

from dataclasses import replace
from unittest import mock

import pytest

from sigcore import BagSettings, DecisionSettings, Detector, Document, Profile, learn, load_bags, save_bags
from sigcore.hosting import Engine, Erasure, Label, Learner, bundles
from sigcore.milp.solve import learn_signature
from tests.support.commands import TOY_PROFILE, sigstream
from tests.support.loads import weak_documents
from tests.support.texts import random_texts

COUNT = 200
OUTPUTS = [Document(token_ids=record["token_ids"], id=record["id"]) for record in weak_documents(COUNT)]
IDS = [output.id for output in OUTPUTS]
NATURAL = [Document(token_ids=OUTPUTS[7].token_ids, id="pasted"), *random_texts(250, 150, seed=1)]


@pytest.fixture(scope="module")
def loose():
    """Two outputs to a signature, whose time is its number. The natural text `pasted` mutes the output 7."""
    detector = Detector(Profile(**TOY_PROFILE, bag=BagSettings(group_size=2)))
    with mock.patch.object(bundles, "SMALL", 0):
        bag = learn(detector, OUTPUTS, NATURAL)
    return replace(bag, signatures=tuple(replace(own, created=float(n)) for n, own in enumerate(bag.signatures)))


@pytest.fixture(scope="module")
def bundled(loose):
    bag = loose.bundled()
    assert (len(loose.signatures), len(bag.signatures)) == (100, 33)
    return bag


def verdicts(bag):
    return Detector(Profile(**TOY_PROFILE), replace(bag, version=0)).detect_many(OUTPUTS)


def unnamed(bag):
    return [number for number, verdict in enumerate(verdicts(bag)) if verdict.source is None]


def members(bag):
    return [member for signature in bag.signatures for member in bundles.loose_signatures(signature)]


def test_bundling_changes_no_verdict_and_each_member_comes_out_as_it_went_in(loose, bundled, tmp_path):
    save_bags(tmp_path / "bag", {"default": bundled})
    stored = load_bags(tmp_path / "bag")["default"]
    assert verdicts(stored) == verdicts(loose)
    assert unnamed(stored) == [7]
    assert [(own.id, own.blob_name, own.created, own.report) for own in members(stored)] == [
        (own.id, own.blob_name, own.created, own.report) for own in loose.signatures
    ]


def test_the_commands_know_a_member_by_the_id_that_verdicts_give(loose, bundled, tmp_path):
    save_bags(path := tmp_path / "bag", {"default": bundled})
    member = verdicts(bundled)[6].source.signature
    listed = sigstream("bag", "list", "--json", "--bag", path).lines
    assert [line["id"] for line in listed] == [signature.id for signature in loose.signatures]
    assert "a bundle of 68 signatures" in sigstream("bag", "list", "--bag", path).out
    assert listed[3]["bundle"] in sigstream("bag", "show", member[:8], "--bag", path).out
    assert [line["signature"] for line in sigstream("bag", "mutes", "--json", "--bag", path).lines] == [member]

    assert sigstream("bag", "export", member, "--bag", path, "--out", tmp_path / "one").status == 0
    assert sorted(set(range(COUNT)) - set(unnamed(load_bags(tmp_path / "one")["default"]))) == [6]
    assert sigstream("bag", "retire", member, "--bag", path).status == 0
    assert unnamed(load_bags(path)["default"]) == [6, 7]
    assert sigstream("bag", "restore", member, "--bag", path).status == 0
    assert verdicts(load_bags(path)["default"]) == verdicts(loose)


def test_members_expire_one_by_one(bundled):
    younger, expired = bundled.expiring(2.5)
    assert ([signature.created for signature in expired], unnamed(younger)) == ([0, 1, 2], [0, 1, 2, 3, 4, 5, 7])


def test_an_import_brings_no_output_twice_and_no_erased_one(loose, bundled):
    for ours, theirs in ((loose, bundled), (bundled, loose), (bundled, bundled)):
        smaller, _ = ours.forgetting([IDS[10]])
        both = smaller.importing(theirs)
        assert sorted(both.record_ids()) == sorted({*IDS, "pasted"} - {IDS[10]})
        assert unnamed(both) == [7, 10]


def test_an_id_that_was_allowed_again_is_erased_only_from_the_members_before_that(bundled):
    erasures = bundled.erasures.with_ids([IDS[10], IDS[40]], Erasure(time=12, final=False))
    assert unnamed(bundled.upholding(erasures)) == [7, 10]


def test_a_bundle_and_one_of_its_members_are_exported_once(loose, bundled):
    exported = bundled.only([bundled.signatures[0], bundled.find(loose.signatures[3].id)])
    assert verdicts(exported)[:136] == verdicts(bundled.only(bundled.signatures[:1]))[:136]
    assert exported.signature_count == 68


@pytest.mark.parametrize("limit", [{"max_signatures": 90}, {"capacity": 180 * 150}], ids=str)
def test_a_full_bag_gives_up_only_as_many_members_as_it_must(limit):
    bag = learn(Detector(Profile(**TOY_PROFILE, bag=BagSettings(group_size=2, **limit))), OUTPUTS, [])
    assert (any(map(bundles.is_bundle, bag.signatures)), unnamed(bag)) == (True, list(range(20)))


@pytest.mark.parametrize("mode", ["calibrated", "paper"])
def test_a_stale_bundle_names_its_outputs_but_filters_nothing_and_an_import_keeps_ours_active(bundled, mode):
    stale = bundled.with_stale(bundled.signatures[0], "for a reason")
    profile = Profile(**TOY_PROFILE, decision=DecisionSettings(mode=mode))
    found = Detector(profile, stale).detect_many(OUTPUTS[8:136])
    assert [(verdict.source.id, verdict.stage) for verdict in found] == [(name, "baseline") for name in IDS[8:136]]
    assert verdicts(bundled.importing(stale)) == verdicts(bundled)


def test_a_slow_stream_loses_nothing_and_takes_hardly_more_room_than_a_full_group():
    scorer = Engine(Profile(**TOY_PROFILE)).scorer
    learner = Learner(scorer, "default")
    for number, output in enumerate(OUTPUTS):
        now = 30.0 * number
        learner.observe(scorer.usable_evidence([output], logged=True), [Label(True, output.id)], now)
        learner.tick(now + 30)
        learner.adopt(learn_signature(learner.due, learner.null, learner.goal), now + 30)
    bag = learner.bag
    assert (unnamed(bag), bag.signature_count, len(bag.signatures)) == ([], COUNT, 1 + 32 + (COUNT - 1) % 32)

    (full,) = learn(Detector(scorer.profile), OUTPUTS, []).signatures
    bundle = bag.signatures[0]
    assert len(bundle.blob) / bundle.output_count < 1.15 * len(full.blob) / COUNT
