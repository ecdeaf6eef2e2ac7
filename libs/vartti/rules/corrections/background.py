"""What a correction builds on: bills, earlier corrections and the causes of its changes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from vartti.common.schema import Row
from vartti.market.calendar import Day, month_of
from vartti.rules.arrays.records import Records
from vartti.rules.billing.units import to_rows
from vartti.rules.corrections.accounts import Balance, CorrectionAccount, by_account
from vartti.rules.corrections.by_charge import PostedMonth
from vartti.rules.corrections.errors import main_cause
from vartti.rules.corrections.month_context import CorrectionRun
from vartti.rules.corrections.row_kinds import NUMBER_COLUMNS, CorrectionRow


class BuiltOn(NamedTuple):
    months: list[PostedMonth]
    numbers: list[str]
    """Of the sender's own bills for those months' changed days, and then of its earlier corrections of them."""


class Background:
    """Sorts a bucket's rows of the second stage."""

    def __init__(self, run: CorrectionRun, rows: Records, errors: Sequence[Row]) -> None:
        self._run = run
        by_charge = CorrectionRow.DUE_BY_CHARGE
        self._by_charge = by_account(to_rows(rows[by_charge], (*by_charge.columns, "attempt")))
        self._numbered = by_account(to_rows(rows[CorrectionRow.NUMBERS], NUMBER_COLUMNS))
        self._lines: dict[tuple[str, str, str], list[Row]] = defaultdict(list)
        for line in to_rows(rows[CorrectionRow.BILLED], CorrectionRow.BILLED.columns):
            self._lines[line["metering_point_id"], line["part"], month_of(line["first_day"])].append(line)
        # A correction gives the same cause as its notice, if the run makes one.
        causes = *to_rows(rows[CorrectionRow.CAUSES], CorrectionRow.CAUSES.columns), *errors
        self._causes = {(row["metering_point_id"], row["day"]): row for row in causes}

    def cause(self, point_id: str, days: Iterable[Day]) -> str | None:
        return main_cause(filter(None, (self._causes.get((point_id, day)) for day in days)))

    def built_on(self, account: CorrectionAccount, sender_id: str, balance: Balance, days: Iterable[Day]) -> BuiltOn:
        """Takes the days that are posted now."""
        stored = defaultdict(list)
        for row in self._by_charge.get(account, ()):
            stored[month_of(row["day"]), row["attempt"]].append({name: row[name] for name in row.keys() - {"attempt"}})
        months, bills, attempts = [], [], set[int]()
        for month in sorted(set(map(month_of, days))):
            due_days, posted = balance.due_days[month], balance.posted_days[month]
            earlier_days = set().union(*posted.values())
            due = stored[month, None] if due_days else []  # an old error's month may not count
            before = stored[month, max(posted)] if posted else []
            every_line = self._lines.get((account.metering_point_id, account.part, month), [])
            lines = [line for line in every_line if _is_own(line, account, sender_id, due_days | earlier_days)]
            if lines and account.ground == "current":  # the other grounds begin where that one ends
                months.append(PostedMonth(due, before, lines))
            elif every_line and not due:  # the month has been billed again, to or by another
                months.append(PostedMonth(due, before, None))
            else:
                months.append(PostedMonth.on_changed_days(due, before, due_days, earlier_days))
            bills += [
                number for line in sorted(lines, key=lambda line: line["first_day"]) for number in line["corrects"]
            ]
            attempts.update(posted)
        earlier = [
            row["number"]
            for row in sorted(self._numbered.get(account, ()), key=lambda row: row["attempt"])
            if row["attempt"] in attempts and self._run.successor(row["sender_id"]) == sender_id
        ]
        return BuiltOn(months, list(dict.fromkeys([*bills, *earlier])))


def _is_own(line: Row, account: CorrectionAccount, sender_id: str, days: Iterable[Day]) -> bool:
    is_between_them = (line["sender_id"], line["customer_id"]) == (sender_id, account.customer_id)
    return is_between_them and any(line["first_day"] <= day <= line["last_day"] for day in days)
