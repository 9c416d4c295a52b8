"""A sample of each version of the archive, in each kind of database."""

import shutil

import psycopg
import pytest

from stream.archive import history, outputs, schema, trends, verdicts
from stream.archive.history import Filters
from tests.support.archives import NOON, InPostgres, InSqlite, judged, store
from tests.support.texts import DATA

IN_SQLITE = {"1": DATA / "folder-2" / "data" / "archive.db", "2": DATA / "archive-2.db"}


def test_the_present_version_has_its_samples():
    assert IN_SQLITE[schema.VERSION].exists()
    assert (DATA / f"archive-{schema.VERSION}.sql").exists()


@pytest.mark.parametrize("version", IN_SQLITE)
@pytest.mark.parametrize("kind", ["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def test_an_archive_opens_whole_and_takes_more(kind, version, request, tmp_path):
    if kind == "sqlite":
        place = InSqlite(shutil.copy(IN_SQLITE[version], tmp_path / "archive.db"))
    else:
        place = InPostgres(request.getfixturevalue("postgres"))
        with psycopg.connect(place.url) as connection:
            connection.execute((DATA / f"archive-{version}.sql").read_text())
    with place.opened() as archive:
        store(archive, [judged("new")])
        with archive.reading() as sql:
            page = history.page(sql, Filters(id="kept"))
            amendment, first = page.verdicts
            (output,) = outputs.with_id(sql, amendment.source.id)
            assert verdicts.kept_document(sql, first.check_id).document.token_ids == output.token_ids
            assert history.page(sql, Filters()).totals.verdicts == 3
            periods = trends.of_span(sql, "default", "day", NOON).periods
    plotted = [(own.documents, own.scores[8], own.mark) for own in periods]
    assert plotted == ([] if version == "1" else [(12, 12, 6.5)])
    assert (first.amended_by, amendment.review.outcome, page.totals.withdrawn) == (amendment.check_id, "withdrawn", 1)
    assert (output.user, output.prompt) == ("ann", [1, 2, 3])
