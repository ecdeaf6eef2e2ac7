import pytest
from lxml import html

from tests.ingest.loading import VALUES, job_on, load, value, write
from vartti.checks.report import write_report
from vartti.common.errors import Refusal


def test_the_report_shows_what_loads_stored_as_text_and_calls_no_server(store, tmp_path):
    assert write_report(job_on(store).viewpoint, tmp_path / "empty").facts["failed"] == 0
    assert "Nothing has been judged" in (tmp_path / "empty" / "report.html").read_text()

    markup = value("a", "09:15", "<img src=x>")
    file = write(tmp_path / "values.csv", VALUES, value("a", "09:00", ""), markup)
    blocking = 'says = "Clean"\nblocking = true\ntype = "expect_column_sum_to_be_between"\ncolumn = "bad_rows"'
    strict = write(tmp_path / "suites" / "load.toml", "[[expectation]]", blocking, "max_value = 0").parent
    with pytest.raises(Refusal, match="'Clean' does not hold: the value is 1"):
        load(store, file, conf={"max_bad_rows_pct": 50, "expectations_folder": str(strict)})
    load(store, file, conf={"max_bad_rows_pct": 50}, name="<b>May</b>")

    facts = write_report(job_on(store).viewpoint, tmp_path / "quality.html").facts
    assert (facts["failed"], facts["quarantined"], facts["findings"]) == (1, 1, 1)
    page = html.parse(tmp_path / "quality.html")
    cells = [cell.text for cell in page.iter("td")]
    assert {markup, "load 1 (<b>May</b>)", "missing_pct is 50 for measurements", "invalid_id"} <= set(cells)
    assert not page.xpath("//script | //*[@src] | //*[@href and not(starts-with(@href, '#'))]")
