import io
import sys
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sigcore.hosting import notes_on
from stream.config.settings import LimitSettings
from stream.records.files.reading import ReadOptions, read_records
from stream.records.record import Failure
from tests.support import logs
from tests.support.commands import write_lines
from tests.support.logs import Call

CALL = Call("r1", "Письмо про двор", "The answer 🙂", user="ann")


@pytest.fixture
def saved(tmp_path):
    def save(columns, **options):
        pq.write_table(pa.table(columns), tmp_path / "a.parquet", **options)
        return tmp_path / "a.parquet"

    return save


def read(path, **limits):
    return list(read_records([path], ReadOptions(label="watermarked"), LimitSettings(**limits), labelled=True))


def texts(path, **limits):
    return [own.error if isinstance(own, Failure) else own.document.text for own in read(path, **limits)]


@pytest.mark.parametrize("strings", [pa.string(), pa.binary()])
def test_langfuses_export_is_read(saved, strings):
    rows = [logs.langfuse(CALL), logs.langfuse(CALL) | {"input": ""}, logs.langfuse(CALL) | {"type": "SPAN"}]
    columns = {name: pa.array([row[name] for row in rows], strings) for name in rows[0]}
    columns["start_time"] = pa.array([1_750_000_000_250_000_001] * 3, pa.timestamp("ns", "Asia/Tokyo"))
    columns["usage_details"] = pa.array([{"input": 100, "input_cached_tokens": 400}] * 3, pa.map_(strings, pa.uint64()))
    columns["total_cost"] = [Decimal("0.25")] * 3
    whole, without_input = read(saved(columns))
    assert (whole.id, whole.document.text, whole.user, whole.time) == ("r1", CALL.answer, "ann", 1_750_000_000.25)
    assert (CALL.question in whole.document.prompt, notes_on(whole.document).tokens) == (True, 500)
    assert [notes_on(own.document).gap for own in (whole, without_input)] == [None, "missing"]


def test_nested_columns_read_as_json_does(saved, tmp_path):
    rows = [logs.anthropic(call) | {"request": {"messages": call.turns[:1]}} for call in (CALL, CALL._replace(id="r2"))]
    assert read(saved(pa.Table.from_pylist(rows))) == read(write_lines(tmp_path / "a.jsonl", rows))


def test_a_bad_row_costs_only_itself(saved):
    cells = pa.array([b"first", b"\xff", None, b"long" * 999, b"last"]).view(pa.string())
    first, broken, null, long, last = texts(saved({"text": cells}), max_record_bytes=2000)
    assert (first, last) == ("first", "last")
    assert "line 2: a cell of the row cannot be read" in broken
    assert ("`text` is null" in null, "max_record_bytes" in long) == (True, True)


def test_rows_are_read_a_few_at_a_time(saved):
    path = saved({"text": [f"{number:01000}" for number in range(20_000)]}, use_dictionary=False, compression="none")
    before = pa.total_allocated_bytes()
    records = read_records([path], ReadOptions(), LimitSettings())
    assert next(records).id == "a.parquet:1"
    assert pa.total_allocated_bytes() - before < path.stat().st_size / 4


def test_a_file_that_is_cut_short_is_an_error(saved):
    path = saved({"text": ["one"]})
    path.write_bytes(path.read_bytes()[:-20])
    assert texts(path)[0].startswith("cannot read a.parquet to its end")


def test_without_pyarrow_the_error_names_the_extra(saved, monkeypatch):
    path = saved({"text": ["one"]})
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    assert texts(path) == ["cannot read a.parquet: Parquet needs the parquet extra: pip install 'sigstream[parquet]'"]


def test_a_pipe_is_refused(saved, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(saved({"text": ["one"]}).read_bytes())))
    assert "only a command reads, by its path" in texts(Path("-"))[0]
