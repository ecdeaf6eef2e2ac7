import pytest

from tests.views.statements import assert_sql_only_reads
from tests.worked_cases import in_this_process
from vartti import Refusal


def test_sql_runs_what_reads_and_refuses_the_rest(spark, tmp_path):
    spark.range(2).toDF("number").write.format("delta").save(str(tmp_path / "table"))
    assert_sql_only_reads(in_this_process, tmp_path / "table", tmp_path)


def test_a_syntax_error_is_shown_in_the_users_own_text(lake):
    with pytest.raises(Refusal, match=r"(?s)near 'b'.*\(line 2, pos 11\).*sql only reads") as refused:
        lake.sql("-- why\nselect 1 a b")
    assert "\nselect 1 a b\n-----------^^^" in str(refused.value)
    assert "VIEW" not in str(refused.value)
