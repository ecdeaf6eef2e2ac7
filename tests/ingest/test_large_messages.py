"""An E66 that is read in pieces, and a zip that several readers share, give what the whole would."""

import tracemalloc
from io import BytesIO

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.ingest.loading import job_on, load, rows
from tests.ingest.readers.samples import (
    A,
    e66,
    e66_series,
    encoded,
    gzipped,
    in_soap,
    read_all,
    refusal,
    workbook,
    zipped,
)
from vartti.common.errors import Refusal
from vartti.ingest.readers import ReadOptions, limits, read_file
from vartti.ingest.readers.formats.e66_pieces import envelope_of, read_in_pieces
from vartti.ingest.staging import scan
from vartti.lake.tables.inputs import QUARANTINE


def series(point, fourth="1"):
    return e66_series([(1, "0.5"), (2, "0.25", "99"), (3, None), (4, fourth)]).replace(A, f"p{point}")


SERIES = [series(point, "-1" if point == 170 else "1") for point in range(200)]
MESSAGE = e66(*SERIES)
CUT_BETWEEN_SERIES = MESSAGE[: MESSAGE.rindex("<Transaction>")]
PREFIXED = MESSAGE.replace("Transaction>", "t:Transaction>").replace(
    " xmlns:h=", ' xmlns:t="urn:fi:Datahub:mif:metering:E66_EnergyTimeSeries:v1" xmlns:h='
)


def in_pieces(text):
    content = text.encode()
    parts = (content[at : at + 1000] for at in range(0, len(content), 1000))
    return list(read_in_pieces(envelope_of("file", content[:3000], ReadOptions()), parts))


def joined(batches):
    bad = pa.concat_tables(batch.bad for batch in batches).drop_columns("row")
    return pa.concat_tables(batch.rows for batch in batches).to_pylist(), bad.to_pylist()


@pytest.mark.parametrize("piece_bytes", [1, 10_000])
@pytest.mark.parametrize("text", [MESSAGE, in_soap(MESSAGE), f"\ufeff{PREFIXED}\n"], ids=["bare", "soap", "prefixed"])
def test_pieces_give_the_rows_and_numbers_of_the_whole(text, piece_bytes, monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_PIECE_BYTES", piece_bytes)
    batches = in_pieces(text)
    good, bad = joined(batches)
    assert (good, bad) == joined(read_all(text))
    assert (len(batches) > 10, len(good), [row["line"] for row in bad]) == (True, 799, [684])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CUT_BETWEEN_SERIES, "cut short"),
        (MESSAGE[: MESSAGE.rindex("<e:OBS>")], "cut short"),
        (MESSAGE * 2, "broken"),
        (e66(SERIES[0], f"<!--{SERIES[1] * 3}-->", SERIES[2]), "broken"),
        (in_soap(e66() * 2), "several E66 messages"),
    ],
    ids=range(5),
)
def test_what_pieces_cannot_tell_rightly_is_refused(text, cause, monkeypatch):
    monkeypatch.setattr(limits, "MESSAGE_PIECE_BYTES", 1)
    with pytest.raises(Refusal, match=cause):
        in_pieces(text)


def test_the_limit_of_xml_holds_for_each_series_of_an_e66(monkeypatch):
    whole = joined(read_all(MESSAGE))
    monkeypatch.setattr(limits, "XML_BYTES", 5000)
    assert joined(read_all(gzipped(MESSAGE))) == whole
    assert "a series of more than" in refusal(MESSAGE.replace("p100<", f"p100{' ' * 5000}<"))
    assert "XML of more than" in refusal(f"<!DOCTYPE a>{MESSAGE}")


def test_readers_divide_a_zip_s_members_and_read_anything_else_once():
    def files(content):
        return [
            [batch.file for batch in read_file("file", encoded(content), ReadOptions(), nth, 2)] for nth in range(2)
        ]

    inner = zipped({"x": e66(), "y": e66()})
    assert files(zipped({"a": e66(), "b": inner, "c": e66()})) == [["file/a", "file/c"], ["file/b/x", "file/b/y"]]
    assert files(e66()) == files(gzipped(e66())) == [["file"], []]
    assert files(workbook({"holds": [["metering_point_id", "first_day", "reason"]]})) == [["file/holds"], []]


def test_only_a_message_may_be_larger_in_an_archive_than_a_file_that_is_read_whole():
    large = e66(*(series(point) for point in range(1400)))
    rows = joined(read_all(large))
    assert len(large) > limits.MB
    assert joined(read_all(gzipped(large), max_file_mb=1)) == rows
    assert joined(read_all(zipped({"a": large, "b": large}), max_file_mb=1))[0] == 2 * rows[0]
    assert "cut short" in refusal(gzipped(large[:-100]), max_file_mb=1)
    assert "file/a unpacks to more than 1 MB" in refusal(zipped({"a": large.replace("E66", "E99")}), max_file_mb=1)


def test_a_gzip_past_its_limit_is_refused_before_it_takes_memory():
    content = gzipped(bytes(41 * limits.MB))
    tracemalloc.start()
    message, (_, peak_bytes) = refusal(content, max_file_mb=40), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert ("more than 40 MB" in message, peak_bytes < 4 * limits.MB) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("head_by_spark", [False, True])
def test_spark_splits_a_message_and_notices_one_that_is_cut_short(head_by_spark, store, spark, tmp_path, monkeypatch):
    (whole := tmp_path / "whole.xml").write_text(in_soap(MESSAGE).replace("\n", ""))
    (cut := tmp_path / "cut.xml").write_text(CUT_BETWEEN_SERIES)
    with monkeypatch.context() as patch:
        patch.setattr(scan, "SPLIT_XML_FROM_BYTES", 1)
        if head_by_spark:
            patch.setattr(scan, "path_here", lambda spark, place: None)
        spark.conf.set("spark.sql.files.maxPartitionBytes", "30000")
        try:
            with pytest.raises(Refusal, match="its message does not end"):
                load(store, cut)
            assert load(store, whole).facts["rows"] == 799
        finally:
            spark.conf.unset("spark.sql.files.maxPartitionBytes")
    viewpoint = job_on(store).viewpoint
    assert rows(viewpoint.loaded(QUARANTINE), "line") == [(684,)]
    assert sum(sum(micro_kwh) for (micro_kwh,) in rows(viewpoint.versions(), "micro_kwh")) == 349_000_000


@pytest.mark.slow
def test_a_zip_is_loaded_once_by_several_readers(store, tmp_path, monkeypatch):
    (file := tmp_path / "day.zip").write_bytes(zipped({f"{point}.xml": e66(SERIES[point]) for point in range(3)}))
    monkeypatch.setattr(scan, "BYTES_A_READER", file.stat().st_size // 4)
    assert load(store, file).facts["rows"] == 12
    assert len(rows(job_on(store).viewpoint.versions(), "metering_point_id")) == 3


@pytest.mark.parametrize("readers", [1, 2, 3, 16])
@pytest.mark.parametrize("count", [0, 1, 25])
def test_the_readers_of_a_parquet_file_take_each_row_once_and_know_its_line(count, readers, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_ROWS", 6)
    points = pa.array([f"point-{nth}" if nth % 10 else "" for nth in range(1, count + 1)], pa.string())
    constants = {"start": "2024-05-10T09:00Z", "resolution": "PT1H", "kwh": "1"}
    table = pa.table(
        {"metering_point_id": points, **{name: pa.repeat(cell, count) for name, cell in constants.items()}}
    )
    pq.write_table(table, content := BytesIO(), row_group_size=4)
    shares = (read_file("a.parquet", content.getvalue(), ReadOptions(), nth, readers) for nth in range(readers))
    batches = [batch for share in shares for batch in share]
    good = [(row["line"], row["metering_point_id"]) for batch in batches for row in batch.rows.to_pylist()]
    assert batches and sorted(good) == [(nth, f"point-{nth}") for nth in range(1, count + 1) if nth % 10]
    assert sorted(line for batch in batches for line in batch.bad["line"].to_pylist()) == list(range(10, count, 10))
