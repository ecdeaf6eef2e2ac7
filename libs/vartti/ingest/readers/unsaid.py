"""Supplies what a file does not say from the flags, and asks for all the lacking flags in one refusal."""

import shlex
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vartti.common.errors import Refusal
from vartti.common.schema import DAY, FLAG, INSTANT
from vartti.ingest.readers.batch import ReadOptions
from vartti.ingest.readers.values import series_shape, spacing, times, units, value_headings
from vartti.ingest.readers.values.cells import Cells, DistinctTexts, Said
from vartti.ingest.readers.values.headers import needed_columns
from vartti.ingest.readers.values.ids_and_codes import shown
from vartti.ingest.readers.values.locale_hints import is_registered
from vartti.ingest.readers.values.unused_columns import telling_values
from vartti.market.datasets import PRICES, Dataset
from vartti.rules.arrays.arrow import integers


class Unsaid:
    """What one batch leaves open. `wanted` has each flag that must be added, with the reason."""

    def __init__(self, file: str, dataset: Dataset, cells: Cells, options: ReadOptions) -> None:
        self._file, self._dataset, self._cells, self._options = file, dataset, cells, options
        self.said = cells.said or Said()
        self.wanted, self.warnings = dict(self.said.wanted), list[str]()
        self.are_ends = cells.said is not None and options.stamped_at == "end" and "start" in dataset.names
        if (
            self.said.is_plain_series
            and options.stamped_at is None
            and times.has_24_o_clock(cells.columns["start"].spellings)
        ):
            self.wanted["--stamped-at end"] = "that its times are ends, as 24:00 shows"
        self._lacks_point = "metering_point_id" in needed_columns(dataset, set(cells.columns)) and not options.point
        if self._lacks_point and "metering_point_id" not in cells.columns:
            self.wanted["--point ID"] = "its metering point"
        for name, heading in self.said.unused.items():
            self._ask_about(heading, cells.columns[name])

    def _ask_about(self, heading: str, column: DistinctTexts) -> None:
        """Wants an unused column renamed or ignored, if it could change what the others mean."""
        if values := telling_values(heading, column, self._dataset.name in units.VALUE_COLUMNS):
            is_day = times.is_moment(values[0])
            lacked = (
                field for field in self._dataset.columns if field.name not in self._cells.columns and field.optional
            )
            like = [
                field.name
                for field in lacked
                if (field.type in (DAY, INSTANT) if is_day else field.choices or field.type == FLAG)
            ]
            renames = "".join(f"--rename {shlex.quote(f'{heading}={name}')} or " for name in like[:2])
            flags = f"{renames}--ignore {shlex.quote(heading)}"
            self.wanted[f"({flags})" if renames else flags] = (
                f"what its column {shown(heading)} ({', '.join(map(shown, values))}) means"
            )

    def unit(self, column: str) -> units.Unit | None:
        """Returns the unit of a column of energies or prices, if its heading or `--unit` gives one."""
        heading, name = self.said.values[column], self._dataset.name
        stated, given = units.unit_named(heading), units.unit_named(self._options.unit or "")
        given = given if given and given.dataset == name else None
        if stated and (stated.dataset != name or given not in (None, stated)):
            asked = f"in {given.name}" if stated.dataset == name and given else name
            raise Refusal(f"{self._file} has {stated.name} under {shown(heading)}, not {asked}. Check the flags.")
        unit = given or stated
        is_price = name == PRICES.name
        if unit is None:
            choices = ", ".join(unit.name for unit in units.UNITS if unit.dataset == name)
            self.wanted["--unit UNIT"] = f"which of {choices} its numbers are in{', without VAT' * is_price}"
        elif is_price and not given and unit.exponent and not value_headings.says_no_vat(heading):
            # Lists in cents are made for consumers and mostly have VAT, so the flag vouches that they have none.
            self.wanted[f"--unit {unit.name}"] = "that its prices are without VAT"
        return unit

    def options_for_starts(self) -> ReadOptions:
        """Returns the options with the time zone that the starts' heading names, which a flag may not contradict."""
        stated, given = self.said.start_zone, self._options.timezone
        if stated and given and not times.same_clock(stated, given):
            raise Refusal(
                f"{self._file} heads its times as {stated}, not {given}. Leave out --timezone, or mend the heading."
            )
        return replace(self._options, timezone=stated) if stated else self._options

    def resolutions(self, starts: pa.Array, series: np.ndarray) -> pa.Array:
        """Returns each row's resolution: that of `--resolution`, or else what the rows' spacing shows."""
        timed = np.asarray(starts.is_valid())
        instants, given = integers(starts)[timed], self._options.resolution
        minutes = spacing.usual_minutes(instants)
        found = spacing.hourly_rows(instants, series[timed]) if self._cells.all_in_a_row else None
        if self.are_ends and found is not None and len(set(found)) > 1:
            raise Refusal(f"{self._file} has the ends of both hours and quarters. Save each in a file of its own.")
        hourly = np.full(len(starts), given == "PT1H")
        if given:
            if minutes not in (None, 60 if given == "PT1H" else 15) or (found is not None and len(set(found)) > 1):
                self.warnings.append(f"Many rows are not {given} apart, but were read as that. Check --resolution.")
        elif found is not None:
            hourly[timed] = found
            seen = " and then ".join(name for name, rows in (("PT1H", found), ("PT15M", ~found)) if rows.any())
            self.warnings += [f"The resolution was taken from the rows' spacing: {seen}."] if seen else []
        elif minutes in (None, 15, 60) or len(instants) < 24 or not self._cells.all_in_a_row:
            self.wanted[f"--resolution {'PT15M' if minutes and minutes < 60 else 'PT1H'}"] = "the intervals' length"
        else:
            raise Refusal(f"{self._file} has rows {minutes:,} minutes apart. Export hours or quarters of an hour.")
        return pa.array(["PT15M", "PT1H"]).take(hourly.astype(np.int8))

    def refuse_a_register(self, starts: pa.Array, kwh: pa.Array) -> None:
        if series_shape.is_register(starts, kwh):
            heading = next(iter(self.said.values.values()), "")
            raise Refusal(
                f"{self._file} has numbers that only rise{f' under {shown(heading)}' * bool(heading)}, so they are a "
                "meter's register. Export the energy of each interval, or name its column with --column."
            )

    def refuse_if_wanting(self) -> None:
        if self.wanted:
            ids = self._cells.columns.get("metering_point_id")
            blank = {"--point ID": "its metering point"} if self._lacks_point and ids and not ids.has_values() else {}
            wanted = blank | self.wanted
            raise Refusal(f"{self._file} does not say {'; '.join(wanted.values())}. Add {self.flags(*wanted)}.")

    def flags(self, *wanted: str) -> str:
        """Writes flags out, with the one that the load would ask for next."""
        if self._options.dated or "registered_at" not in self._dataset.names or is_registered(self._cells.columns):
            return " ".join(wanted)
        return f"{' '.join(wanted)} --as-settled (for corrections, --registered-at now in place of the last)"
