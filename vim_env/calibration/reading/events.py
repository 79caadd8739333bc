"""Keep purchases, carts and other events apart, so that money goes with its own conversions.

`tiers` are the positions of the columns that could fill a role, in groups, the best group first.
"""

from collections.abc import Collection, Sequence
from itertools import chain, groupby

from vim_env.calibration.reading.names import events_in, is_not_money, key, roles_of, topics_of
from vim_env.calibration.reading.numerals import is_blank
from vim_env.calibration.reading.tables import Row


class Events:
    """What each column is about. Its name says so, or for "Results" the column of their kinds."""

    def __init__(self, header: Sequence[str], sample: Sequence[Row]) -> None:
        self.header = header
        self.sample = sample
        tellers = [at for at, name in enumerate(header) if "conversions_kind" in roles_of(name)]
        self._kinds = {cell for at in tellers for cell in self._cells(at)}
        kinds = [topics_of(cell) for cell in self._kinds]
        self.topics = [
            frozenset[str]().union(*kinds) if kinds and "result" in own else own
            for own in map(topics_of, header)
        ]

    def filled_first(self, tiers: list[list[int]]) -> list[list[int]]:
        """Let an empty column of purchases give way to one that has some."""
        sales = [at for at in chain(*tiers) if events_in(self.topics[at]) == {"purchase"}]
        filled = [at for at in sales if self._cells(at)]
        if filled and all(at in sales and at not in filled for at in tiers[0]):
            return sorted(tiers, key=set(filled).isdisjoint)
        return tiers

    def one_kind_first(self, tiers: list[list[int]], taken: Collection[int]) -> list[list[int]]:
        """Let "Results" of several kinds give way to the one column that is named for a kind."""
        names = set(map(key, self._kinds))
        is_mixed = len(names) > 1 and roles_of(self.header[tiers[0][0]])["conversions"].mixed
        named = [
            at
            for at, name in enumerate(self.header)
            if key(name) in names and at not in taken and self._cells(at)
        ]
        if not is_mixed or len(named) != 1:
            return tiers
        others = ([at for at in tier if at not in named] for tier in tiers)
        return [named, *filter(None, others)]

    def purchases_missed(self, conversions: int) -> list[int]:
        """Return the unknown columns that may be purchases, if these conversions stop short."""
        if not self.topics[conversions] & {"cart", "checkout", "visit"}:
            return []
        return [
            at
            for at, name in enumerate(self.header)
            if "purchase" in self.topics[at] and not roles_of(name) and not is_not_money(name)
        ]

    def money_for(self, conversions: int, tiers: list[list[int]]) -> list[list[int]]:
        """Put the money that is most like the conversions first, and drop that of other events."""
        ranks = {
            at: (len(self.topics[at] ^ self.topics[conversions]), tier)
            for tier, columns in enumerate(tiers)
            for at in columns
            if not self._clash(at, conversions)
        }
        return [list(tier) for _, tier in groupby(sorted(ranks, key=ranks.__getitem__), ranks.get)]

    def differences(self, money: int, conversions: int) -> frozenset[str]:
        """Return the topics that only one of the two has. "Revenue" may be that of any event."""
        paid = self.topics[money]
        counted = self._counted(conversions)
        return paid ^ (counted if events_in(paid) else counted - events_in(counted))

    def _clash(self, money: int, conversions: int) -> bool:
        paid = events_in(self.topics[money])
        apart = self.differences(money, conversions)
        return bool(paid) and bool(apart & {*paid, "shared"})

    def _counted(self, conversions: int) -> frozenset[str]:
        """Conversions that name no event are taken to be purchases."""
        topics = self.topics[conversions]
        return topics if events_in(topics) else topics | {"purchase"}

    def _cells(self, at: int) -> set[str]:
        cells = {row[at] for _, row in self.sample if at < len(row)}
        return {cell for cell in cells if not is_blank(cell) and cell != "0"}
