"""An output's row follows its output into the bag and out of it."""

import random
import time
from dataclasses import replace

import pytest

from sigcore import BagSettings, Detector, Document, Profile, learn
from sigcore.hosting import Engine, Erasure, Label, Learner
from stream.archive import erasing, outputs, verdicts
from stream.archive.outputs import Learned
from stream.archive.schema import key_of
from stream.records.record import Record
from stream.service.archiving.mirror import Labelled, Mirror
from tests.support.archives import NOON, judged, store
from tests.support.commands import TOY_PROFILE
from tests.support.loads import toy_documents

DOCUMENTS = [Document(token_ids=own["token_ids"], id=own["id"]) for own in toy_documents(6, "o", 100)]
IDS = [own.id for own in DOCUMENTS]
DAY = 86_400


def bag_of(documents, group_size=2, natural=()):
    return learn(Detector(Profile(**TOY_PROFILE, bag=BagSettings(group_size=group_size))), documents, natural)


def labelled(documents, logged_at=NOON, watermarked=True):
    return [
        Labelled(Record(own.id, None, own, None, watermarked, user="ann"), "default", logged_at) for own in documents
    ]


def archived(archive):
    with archive.reading() as sql:
        return [name for name in IDS if outputs.with_id(sql, name)]


def followed(archive, bag, configured=("default",)):
    """By an archivist that has just started."""
    Mirror(archive, configured).follow({"default": bag} if bag else {})
    return archived(archive)


@pytest.fixture
def bag(archive):
    bag = bag_of(DOCUMENTS)
    Mirror(archive, ["default"]).add(labelled(DOCUMENTS), {"default": bag})
    return bag


def test_repeats_make_one_row_and_a_prompt_is_stored_once_until_its_last_output_goes(archive, place):
    def learned(name, prompt):
        record = Record(name, None, Document(f"answer\0{name}", prompt=prompt), None, True, user="ann", model="ours")
        return Learned(record, "default", "group", NOON)

    rows = [learned("a", "shared"), learned("b", "shared"), learned("c", [1, 2]), learned("d", None)]
    for delivered in (rows[:2] * 2, [own._replace(logged_at=NOON + 5) for own in rows]):
        with archive.writing() as sql:
            outputs.store(sql, delivered)
    assert (place.count("outputs"), place.count("prompts")) == (4, 2)
    with archive.reading() as sql:
        (first,) = outputs.with_id(sql, "a")
    assert (first.text, first.prompt, first.user, first.model, first.time) == (
        "answer\0a",
        "shared",
        "ann",
        "ours",
        NOON,
    )

    for name, prompts in (("a", 2), ("b", 1)):
        with archive.writing() as sql:
            assert erasing.erase(sql, [key_of(name)], None, Erasure(NOON)) == {key_of(name)}
        assert place.count("prompts") == prompts


def test_a_record_that_the_bag_has_not_taken_gets_no_row(archive):
    bag = bag_of(DOCUMENTS[:4]).erasing(IDS[:1])
    Mirror(archive, ["default"]).add(labelled(DOCUMENTS), {"default": bag})
    assert archived(archive) == IDS[1:4]


def test_a_row_stays_while_its_output_can_be_restored_and_goes_with_it(archive, bag):
    retired = bag.retiring(bag.groups[0], "by hand", max_retired=1)
    assert followed(archive, retired) == IDS
    smaller = retired.retiring(retired.groups[0], "by hand", max_retired=1).erasing(IDS[-1:])
    assert followed(archive, smaller) == IDS[2:5]


def test_an_older_bag_takes_no_row_away(archive, bag):
    assert followed(archive, replace(bag.only(bag.groups[:1]), version=bag.version - 1)) == IDS


def test_a_correction_keeps_its_row_when_the_erasure_before_it_is_carried_out_again(archive, bag):
    corrected = Document(token_ids=list(range(100)), id=IDS[0])
    erased = bag.erasing(IDS[:1], Erasure(NOON + 1, final=False))
    again = replace(erased, groups=(*erased.groups, *bag_of([corrected]).groups))
    Mirror(archive, ["default"]).add(labelled([corrected], NOON + 2), {"default": again})
    assert followed(archive, again) == IDS
    with archive.reading() as sql:
        assert [own.token_ids for own in outputs.with_id(sql, IDS[0])] == [corrected.token_ids]


@pytest.mark.parametrize(
    ("successor", "configured", "left"),
    [(bag_of(DOCUMENTS[:2]), ["default"], IDS[:2]), (None, ["default"], IDS), (None, ["another"], [])],
    ids=["restored in part", "not read by this worker", "its profile is removed"],
)
def test_the_rows_of_a_bag_that_is_gone_wait_a_week(archive, bag, monkeypatch, successor, configured, left):
    now = time.time()
    for days, wanted in ((0, IDS), (6, IDS), (8, left), (20, left)):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * DAY)
        assert followed(archive, successor, configured) == wanted


def test_rows_follow_their_bag_to_another_profile(archive, bag):
    Mirror(archive, ["renamed"]).follow({"renamed": bag})
    with archive.reading() as sql:
        assert outputs.ids_of_user(sql, "ann", "renamed") == set(IDS)


def test_each_text_of_a_reused_id_leaves_with_its_own_group_even_after_a_retry(archive):
    engine = Engine(Profile(**TOY_PROFILE, bag=BagSettings(group_size=1)))
    learner = Learner(engine.scorer, "default")
    mirror = Mirror(archive, ["default"])
    first, second = (Document(token_ids=own.token_ids, id="reused") for own in DOCUMENTS[:2])
    for logged_at, document in enumerate((first, second, first, second), int(NOON)):
        evidence = engine.scorer.usable_evidence([document], logged=True)
        learner.observe(evidence, [Label(True, "reused", logged_at=logged_at)], logged_at)
        mirror.add(labelled([document], logged_at), {"default": (bag := learner.commit(logged_at))})
    mirror.follow({"default": bag.retiring(bag.groups[0], "by hand", max_retired=0)})
    with archive.reading() as sql:
        assert [own.token_ids for own in outputs.with_id(sql, "reused")] == [second.token_ids]


def test_of_a_natural_text_only_its_id_and_user_are_kept_and_only_while_the_bag_has_it(archive, place):
    natural = [Document(token_ids=own["token_ids"], id=own["id"]) for own in toy_documents(210, "n", 100)]
    bag = bag_of(DOCUMENTS, natural=natural)
    gone = Document(text="a person's words", id="replaced")
    Mirror(archive, ["default"]).add(labelled([natural[0], gone], watermarked=False), {"default": bag})
    assert not place.holds(b"a person's words")
    followed(archive, bag)
    with archive.reading() as sql:
        assert (outputs.ids_of_user(sql, "ann", None), outputs.with_id(sql, "n0")) == ({"n0"}, [])


def test_erasing_takes_the_kept_documents_that_hold_the_text_and_leaves_their_verdicts(archive, place):
    output = Learned(Record("output", None, Document("the answer"), None, True), "default", "group", NOON)
    with archive.writing() as sql:
        outputs.store(sql, [output])
    store(
        archive,
        [
            judged("names it", sources=["output"], text="the answer, edited", keep=True),
            judged("the same, before the log came", text="the answer, edited", keep=True),
            judged("too short to name it", text="the answer", keep=True),
            judged("of the user", user="ann", keep=True),
            judged("output", keep=True),
        ],
    )
    with archive.writing() as sql:
        erasing.erase(sql, [key_of("output")], None, Erasure(NOON + 1))
        assert erasing.erase_documents_of(sql, "ann") == 1
        left = verdicts.sourceless(sql, "", "z", most=10, most_bytes=10**6)
    assert ([own.kept.document.text for own in left], place.count("documents")) == (["the text of output"], 1)
    with archive.writing() as sql:
        assert erasing.erase_documents_called(sql, [key_of("output")], Erasure(NOON + 1))
    assert place.count("documents") == 0
    assert place.count("verdicts") == 5


@pytest.mark.slow
def test_after_many_erasures_the_files_hold_nothing_of_any_erased_user(archive, place):
    """With `secure_delete` alone, SQLite keeps pieces from about the eighth on."""
    chance = random.Random(1)
    rows = []
    for number in range(12_000):
        user = f"user-{chance.randrange(20)}!"
        document = Document(f"<{user}>" * chance.randrange(5, 100), prompt=f"<{user}> asks {number}")
        rows.append(Learned(Record(number, None, document, None, True, user=user), "default", "group", NOON))
    with archive.writing() as sql:
        outputs.store(sql, rows)
        sql.exec_driver_sql("ANALYZE")
    users = [f"user-{number}!" for number in range(14)]
    for user in users:
        with archive.writing() as sql:
            erasing.erase(sql, set(map(key_of, outputs.ids_of_user(sql, user, None))), None, Erasure(NOON))
    erasing.scrub(archive)
    assert ([user for user in users if place.holds(user.encode())], place.holds(b"user-19!")) == ([], True)
    assert place.count("unscrubbed") == 0
