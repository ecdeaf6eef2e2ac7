"""CEN's own rules for EN 16931, on the demo's exports and on a letter of each kind."""

import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.export.samples import STAMP
from tests.export.test_finvoice import whole_letters
from tests.shared import SHARED, needs_shared
from vartti import Lake
from vartti.demo.synthetic.market import MONTH
from vartti.export.messages.finvoice import finvoice
from vartti.market.words import LANGUAGES

pytestmark = [
    pytest.mark.slow,
    needs_shared,
    pytest.mark.skipif(
        not (find_spec("saxonche") and shutil.which("mvn")), reason="CEN's rules need saxonche, and Maven to fetch them"
    ),
]


def verdicts(folder):
    """How many files had each verdict, such as `EN16931 passes`."""
    words = [sys.executable, SHARED / "check-einvoice", folder]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900, check=False)
    counted = [line.removeprefix("\x1b[0m").split()[:-1] for line in done.stdout.splitlines()]
    assert counted, done.stderr
    return {" ".join(verdict): int(count) for count, *verdict in counted}


def test_every_kind_of_letter_passes_and_a_wrong_one_fails(tmp_path):
    letters = [finvoice(letter, STAMP.at) for language in LANGUAGES for letter in whole_letters(language)]
    for nth, content in enumerate([*letters, letters[0].replace(b' SchemeID="0216"', b"")]):
        (tmp_path / f"finvoice-{nth}.xml").write_bytes(content)
    assert verdicts(tmp_path) == {"EN16931 passes": len(letters), "EN16931 BR-62": 1}


def test_all_that_the_demo_sends_is_marked_and_passes(demo_run, spark, tmp_path):
    lake = Lake(shutil.copytree(demo_run[0].location, tmp_path / "lake"), spark)
    lake.correct("corrections")
    again = lake.bill(MONTH).facts["run"]
    lake.correct("taken-back")
    for run in (demo_run[1].facts["run"], demo_run[1].facts["billing"], "corrections", again, "taken-back"):
        assert lake.export(run, out=tmp_path / "sent" / run, formats="finvoice").warnings == []
    counts = dict(lake.sql("SELECT subject || ' ' || kind, count(*) FROM documents GROUP BY ALL").collect())
    assert {"energy cancellation", "network correction", "production bill"} <= counts.keys()
    assert lake.view("production_bills").where("customer_kind = 'business' AND gross_eur < 0").count()
    # Both parties get a settlement's invoice.
    assert verdicts(tmp_path / "sent") == {"EN16931 passes": sum(counts.values()) + counts["settlement correction"]}
