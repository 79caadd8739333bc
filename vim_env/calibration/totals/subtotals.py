"""Find the subtotals of a pivot table by their arithmetic, at any depth and in any language.

Every subtotal, however deeply nested, sums over the innermost breakdown, and so has the same marker
there: "All", a blank, or a word that is not known. Each likely marker is tried in turn. It is
accepted if every row that has it is the sum of rows that do not. A single row can be such a sum by
chance, but then the other rows with its date or its device are not.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.errors import InputError
from vim_env.calibration.reading.account import Tally
from vim_env.calibration.reading.names import words
from vim_env.calibration.totals.labels import ALL, BLANK, TOTAL, Label, TextColumn, label_of
from vim_env.calibration.totals.sums import Sums, adjacent_sums, keyed_sums
from vim_env.calibration.totals.total_rows import NEARLY, ROWS_BEYOND_CHANCE
from vim_env.model.files.syntax import shown

_WORDS_TRIED = 3  # In each column, those with most impressions. Each costs a pass over the table.
_FEW_IMPRESSIONS = 10  # Smaller sums agree by chance too often; more would miss small subtotals.
_PERIOD = 1.8  # A range of dates has about twice the digits of a date.
_FIRST_ROWS = 10_000  # A large table shows its layout in these.
_REMEDY = "Export the report without subtotals, or delete them."


class Pivot(NamedTuple):
    """A report's rows, any of which may be a subtotal."""

    lines: Ints
    figures: Floats  # As `sums.py` takes them.
    groups: Ints  # -1 for a row with no name.
    labelled: Bools  # The row has no name, or a word such as "Total" in it.
    columns: Sequence[TextColumn]
    by: int | None  # The position in the header of the groups' names.


class _Kind(Enum):
    KNOWN = auto()  # "All" or "Total", or the one word in a column of dates.
    BLANK = auto()
    OTHER = auto()
    NAME = auto()  # Another word, in the column of the groups' names alone.


class _Marker(NamedTuple):
    kind: _Kind
    codes: dict[int, list[int]]  # By text column, the codes that mark a row.


class _Finding(NamedTuple):
    """What a marker shows: rows that are subtotals, or else a doubt, or else a contradiction."""

    rows: Ints = np.empty(0, dtype=np.int64)
    doubtful: Ints = np.empty(0, dtype=np.int64)
    unequal: Ints = np.empty(0, dtype=np.int64)  # Subtotals whose conversions or money differ.
    problem: str = ""


def find_subtotals(pivot: Pivot) -> tuple[Bools, Ints, list[str]]:
    """Return which rows are subtotals, which look so but were kept, and notes.

    Raise `InputError` if there seem to be some that do not add up. Totals that only open or close
    the table are left to `total_rows.py`, as they need not add up.
    """
    found = np.zeros(len(pivot.lines), dtype=np.bool_)
    notes = []
    while True:
        search = _SubtotalSearch(pivot, np.flatnonzero(~found))
        findings = [search.test(marker) for marker in search.markers()]
        best = max(findings, key=lambda each: len(each.rows), default=_Finding())
        if not len(best.rows):
            break
        found[search.rows[best.rows]] = True
        if len(best.unequal):
            notes.append(
                "Subtotals whose conversions or money are not those of their rows, which were "
                f"used: {Tally.of(search.lines[best.unequal])}."
            )
    for finding in findings:
        if finding.problem:
            raise InputError(finding.problem)
    doubtful = np.concatenate([search.unmarked_sums(), *(each.doubtful for each in findings)])
    return found, search.rows[doubtful], notes


class _SubtotalSearch:
    """Tries markers on the rows that are still taken as data."""

    def __init__(self, pivot: Pivot, rows: Ints) -> None:
        whole = slice(None) if len(rows) == len(pivot.lines) else rows  # A slice makes no copy.
        self.rows = rows
        self.columns = pivot.columns
        self.lines = pivot.lines[whole]
        self.figures = pivot.figures[whole]
        self.groups = pivot.groups[whole]
        self.labelled = pivot.labelled[whole]
        self.codes = [np.frombuffer(each.codes, np.int64)[whole] for each in pivot.columns]
        self.impressions = np.nan_to_num(self.figures[:, 0])
        # Small figures often agree by chance, and round ones are small figures in a larger unit.
        self.few = _FEW_IMPRESSIONS * np.gcd.reduce(self.impressions.astype(np.int64))
        self.by = next((n for n, each in enumerate(self.columns) if each.at == pivot.by), None)
        self.says_total, self.says_all = (
            self._rows_with(dict.fromkeys(range(len(self.codes)), (code,))) for code in (TOTAL, ALL)
        )
        # A grand total has no group's name, as a subtotal or a row of "Total Care" has.
        alone = np.bincount(self.groups + 1)[self.groups + 1] == 1
        self.groupless = (self.groups < 0) | (self.labelled & alone)
        self.groupless |= self.says_total if self.by is None else self.codes[self.by] == TOTAL
        if self.by is None and self.codes:
            self.groupless |= self.codes[0] == BLANK

    def markers(self) -> Iterator[_Marker]:
        """Yield the likely markers, the surest first."""
        known = [n for n, codes in enumerate(self.codes) if np.isin(codes, [ALL, TOTAL]).any()]
        if len(known) > 1:  # A cross table has margins in each breakdown, not just the innermost.
            yield _Marker(_Kind.KNOWN, {column: [ALL, TOTAL] for column in known})
        for column, codes in enumerate(self.codes):
            if column in known:
                yield _Marker(_Kind.KNOWN, {column: [ALL, TOTAL]})
            if (codes == BLANK).any():
                kind = _Kind.KNOWN if column in known else _Kind.BLANK
                yield _Marker(kind, {column: [BLANK, ALL, TOTAL]})
            texts = enumerate(self.columns[column].texts)
            if labels := [code for code, text in texts if label_of(text) == Label.WEAK]:
                yield _Marker(_Kind.NAME if len(labels) == 1 else _Kind.OTHER, {column: labels})
        places: dict[str, dict[int, list[int]]] = {}
        for column in range(len(self.codes)):
            for kind, code in self._other_words(column):
                yield _Marker(kind, {column: [code]})
                places.setdefault(self.columns[column].texts[code], {})[column] = [code]
        yield from (_Marker(_Kind.OTHER, each) for each in places.values() if len(each) > 1)

    def test(self, marker: _Marker) -> _Finding:
        """Are the rows with this marker the sums of the others?"""
        marked = self._rows_with(marker.codes)
        void = self._rows_with(dict.fromkeys(marker.codes, (BLANK, TOTAL)))
        # The totals that open or close the table may include ads that it leaves out.
        rim = _at_either_end(self.groupless & (marked | void))
        marked |= rim
        if marked.all() or not (marked & (self.says_all | ~rim)).any():
            return _Finding()
        if marker.kind != _Kind.KNOWN and self._fails_early(marked, rim):
            return _Finding()
        # "All" or "Shoes Total" names no group, so such a row may sum the leaves of any.
        general = self.labelled.copy()
        if self.by is not None:
            general |= np.isin(self.codes[self.by], [ALL, *self._same_word(marker, self.by)])
        sums = self._sums(marker, marked, rim)
        if marker.kind in (_Kind.KNOWN, _Kind.BLANK):  # A group with no breakdown is its own leaf.
            rows = np.flatnonzero(marked)
            lone = ~general[rows] & ~np.isin(self.groups[rows], self.groups[~marked])
            lone &= sums.leaves == 0
            if lone.any() and not lone.all():
                marked[rows[lone]] = False
                sums = self._sums(marker, marked, rim)
        rows = np.flatnonzero(marked)
        return self._judge(marker, rows, sums, rim[rows], general[rows])

    def unmarked_sums(self) -> Ints:
        """Return the rows that sum their neighbours, if they are too much of the table for chance.

        An outline with all its levels in one column has no marker, and cannot be read.
        """
        sample = np.arange(min(len(self.rows), _FIRST_ROWS))
        plain = sample[~self.labelled[sample]]
        rows = plain[self.figures[plain, 1] > 0]
        sums = adjacent_sums(self.figures[:, :3], self.groups, rows, sample)
        sure = (sums.leaves > 1) & sums.in_full
        rows = rows[sure]
        over_others = ((sums.leaves > 2) & ~sums.own)[sure]
        if 4 * self.impressions[rows].sum() < self.impressions[plain].sum():
            return rows[:0]
        sizes = self.impressions[rows[over_others]]
        if len(np.unique(sizes[sizes >= self.few])) > 1:
            raise InputError(
                f"there seem to be subtotals that no column marks: {Tally.of(self.lines[rows])} "
                f"are each the sum of the rows next to them. {_REMEDY}"
            )
        return rows

    def _judge(
        self, marker: _Marker, rows: Ints, sums: Sums, rim: Bools, general: Bools
    ) -> _Finding:
        is_known = marker.kind in (_Kind.KNOWN, _Kind.BLANK)
        sizes = self.impressions[rows]
        adds_up = (sums.leaves > 0) & (is_known | sums.in_full)
        must = (sizes > 0) & ~rim & ~self.says_total[rows]
        telling = adds_up & (sums.own | general) & (self.says_all[rows] | ~rim)
        if marker.kind != _Kind.KNOWN or sizes[telling].sum() < _FEW_IMPRESSIONS:
            telling &= sizes >= _FEW_IMPRESSIONS
        if not is_known and not self._holds_whole_levels(rows, rim):
            telling &= sizes >= self.few
        clicked = self.figures[rows, 1] > 0
        count = telling.sum()
        widest = sums.leaves[telling].max(initial=0)
        convincing = {
            _Kind.KNOWN: count > 0,
            _Kind.BLANK: count > 1 or widest > 1 or (telling & sums.in_full & clicked).any(),
            _Kind.OTHER: (count > 1 and widest > 1) or widest >= ROWS_BEYOND_CHANCE,
            _Kind.NAME: count > 1 and widest >= ROWS_BEYOND_CHANCE,
        }[marker.kind]
        failing = must & ~adds_up
        if not failing.any():
            if convincing:
                empty = ~np.nan_to_num(self.figures[rows]).any(axis=1)
                return _Finding(rows[adds_up | empty], unequal=rows[adds_up & ~sums.in_full])
            return _Finding(doubtful=rows[telling & (count > 1 or widest > 1)])

        likely = telling & (sums.leaves > 1)
        if marker.kind == _Kind.KNOWN or (is_known and must.sum() > 1):
            likely |= must & self._nearly_sums(rows)
        enough = 1 if marker.kind == _Kind.KNOWN and telling.any() else 2 if is_known else 3
        agreeing = (must & (likely | telling)).sum() / must.sum()
        if len(np.unique(sizes[likely])) >= enough and agreeing >= (0.5 if is_known else 0.75):
            return _Finding(problem=self._contradiction(marker, rows[failing][0], rows[likely]))
        heavy = 3 * sizes[must].sum() >= self.impressions[~self.labelled].sum()
        return _Finding(doubtful=rows[must & self.says_all[rows] & heavy & is_known])

    def _sums(self, marker: _Marker, marked: Bools, rim: Bools) -> Sums:
        rows = np.flatnonzero(marked)
        leaves = np.flatnonzero(~marked)
        sums = adjacent_sums(self.figures, self.groups, rows, leaves)
        if marker.kind == _Kind.KNOWN or self._holds_whole_levels(rows, rim[rows]):
            # Other columns, such as a period's start, may differ by level. They stand to one
            # side of the breakdowns, and have no marker in them.
            marking = [codes for codes in self.codes if np.isin(codes[rows], [BLANK, ALL]).any()]
            first = min(marker.codes)
            last = max(marker.codes)
            for keys in self.codes, self.codes[: last + 1], self.codes[first:], marking:
                if not (sums.leaves > 0)[self.impressions[rows] > 0].all():
                    sums = sums.or_else(keyed_sums(self.figures, self.groups, rows, leaves, keys))
        return sums

    def _fails_early(self, marked: Bools, rim: Bools) -> bool:
        """Do the first rows of a large table rule the marker out? It saves testing the rest."""
        first = marked[:_FIRST_ROWS]
        if len(first) == len(marked) or self._holds_whole_levels(
            np.flatnonzero(marked), rim[marked]
        ):
            return False
        rows = np.flatnonzero(first & ~rim[:_FIRST_ROWS] & (self.impressions[:_FIRST_ROWS] > 0))
        sums = adjacent_sums(self.figures, self.groups, rows, np.flatnonzero(~marked)[:_FIRST_ROWS])
        return bool(2 * np.count_nonzero(sums.leaves) < len(rows))

    def _holds_whole_levels(self, rows: Ints, rim: Bools) -> bool:
        """Each level of subtotals holds every leaf once. Do these rows add up to whole levels?"""
        sizes = self.impressions[rows]
        leaves = self.impressions.sum() - sizes.sum()
        inner = sizes[~rim].sum()
        return any(0 < leaves <= total and total % leaves < 0.5 for total in (inner, sizes.sum()))

    def _nearly_sums(self, rows: Ints) -> Bools:
        """Which rows are close to the sum of several leaves between them and the next such row?"""
        running = np.concatenate([[0], np.cumsum(self.impressions)])
        starts = np.append(0, rows + 1)
        ends = np.append(rows, len(self.rows))
        between = np.where(ends - starts > 1, running[ends] - running[starts], np.inf)
        sizes = self.impressions[rows]
        gap = np.minimum(np.abs(between[:-1] - sizes), np.abs(between[1:] - sizes))
        return (gap <= NEARLY * sizes) & (sizes >= _FEW_IMPRESSIONS)

    def _contradiction(self, marker: _Marker, row: int, likely: Ints) -> str:
        at = next(n for n, codes in marker.codes.items() if self.codes[n][row] in codes)
        text = self.columns[at].texts[self.codes[at][row]]
        return (
            f"line {self.lines[row]} has {shown(text) if text else 'a blank'} in "
            f"{shown(self.columns[at].name)}, which seems to mark subtotals, as in "
            f"{Tally.of(self.lines[likely])}; but it is not the sum of the rows next to it. Some "
            f"rows may be missing. {_REMEDY}"
        )

    def _rows_with(self, codes: Mapping[int, Sequence[int]]) -> Bools:
        """Which rows have, in any of these text columns, one of the codes given for it?"""
        rows = np.zeros(len(self.rows), dtype=np.bool_)
        for column, wanted in codes.items():
            rows |= np.isin(self.codes[column], wanted)
        return rows

    def _same_word(self, marker: _Marker, column: int) -> list[int]:
        """Return the codes that the marker's word has in another column."""
        wanted = {self.columns[at].texts[codes[0]] for at, codes in marker.codes.items()}
        return [code for code, text in enumerate(self.columns[column].texts) if text in wanted]

    def _other_words(self, column: int) -> Iterator[tuple[_Kind, int]]:
        """Yield the column's heaviest words. A date or an age is no marker, but a period may be."""
        texts = self.columns[column].texts
        weights = np.bincount(self.codes[column].clip(0), self.impressions, len(texts))
        digits = {
            code: len(re.findall(r"\d", texts[code]))
            for code in np.flatnonzero(weights).tolist()
            if code > TOTAL
        }
        for code in sorted(digits, key=lambda code: -weights[code])[:_WORDS_TRIED]:
            others = [count for other, count in digits.items() if other != code]
            among_dates = column != self.by and min(others, default=0) >= 5
            if among_dates and (not digits[code] or digits[code] >= _PERIOD * max(others)):
                yield _Kind.KNOWN, code
            elif not digits[code] and texts[code].strip().casefold() not in words("never_all"):
                yield _Kind.NAME if column == self.by else _Kind.OTHER, code


def _at_either_end(rows: Bools) -> Bools:
    return np.logical_and.accumulate(rows) | np.logical_and.accumulate(rows[::-1])[::-1]
