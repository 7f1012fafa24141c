"""Whether an entity's rows lie one step apart, as lags and differences take them to."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from panelcraft.arrays import Codes, Integers
from panelcraft.data.formula.lags import shifted_columns
from panelcraft.data.keys import Keys, Timeline
from panelcraft.data.specification import Specification
from panelcraft.data.times import OBSERVED, days_per_step
from panelcraft.errors import counted

_SUBJECT = "lags and differences"
_PERIODS = (  # in days, by name, and as a step
    (365.25, "year", "Y"),
    (91.3, "quarter", "Q"),
    (30.4, "month", "M"),
    (7, "week", "W"),
    (1, "day", "D"),
)
# The shares of rows that may be lost at breaks which the entities have in common. Holidays take 2% to 6%, and a
# weekend of one day 17%.
_NOTICED = 0.01
_TOLERATED = 0.07
_MANY = 5  # series that break at one period


@dataclass(frozen=True, eq=False)
class Spacing:
    """Counts over the pairs of an entity's successive rows. Those of partitions with whole entities add up."""

    rows: Integers  # by period
    distances: dict[int, int]  # pairs by the steps between their rows, to three digits
    arrivals: Integers  # pairs by the period of the later row
    breaks: Integers  # those of them that are more than a step apart
    neighbours: int  # pairs with no period between them that any entity has
    entities: int
    slower: int  # entities whose rows are never one step apart, and too many or too even for that to be chance
    reaches: dict[int, tuple[int, int]]  # by shift, the rows far enough into their series, and those left without

    @classmethod
    def of(cls, keys: Keys, shifts: Collection[int], occupied: Integers) -> "Spacing":
        """`occupied` has the positions of the whole panel's periods, of which these keys may hold only some."""
        keys = keys.take(keys.identified_rows)
        calendar = keys.require_calendar(_SUBJECT)
        time = keys.require_time(_SUBJECT)
        sizes = keys.entity.counts
        periods = np.searchsorted(occupied, calendar.positions)  # by level of `time`
        times = time.codes.take(keys.order)
        starts = np.cumsum(sizes) - sizes
        positions = calendar.positions.take(times)
        steps = np.diff(positions)
        steps[starts[1:] - 1] = 0  # from one entity to the next
        at = np.flatnonzero(steps > 1)
        distances = steps[at]
        owners = keys.entity.codes[keys.order[at]]
        earlier, later = periods[times[at]], periods[times[at + 1]]
        pairs = len(times) - len(sizes)
        rows = np.zeros(len(occupied), dtype=np.int64)
        rows[periods] = time.counts

        is_even = sizes > 3
        is_even[owners[1:][(np.diff(owners) == 0) & (np.diff(distances) != 0)]] = False
        always_breaks = np.bincount(owners, minlength=len(sizes)) == sizes - 1

        reaches = {1: (pairs, len(at))}
        if 1 not in shifts:
            ages = positions - np.repeat(positions[starts], sizes)
            reaches = {}
            for shift in shifts:
                possible = int(np.count_nonzero(ages >= shift))
                reaches[shift] = (possible, possible - int(np.count_nonzero(keys.lagged_rows(shift, _SUBJECT) >= 0)))
        return cls(
            rows=rows,
            distances={1: pairs - len(at), **_histogram(distances)},
            arrivals=rows - np.bincount(periods[times[starts]], minlength=len(occupied)),
            breaks=np.bincount(later, minlength=len(occupied)),
            neighbours=pairs - int(np.count_nonzero(later - earlier > 1)),
            entities=len(sizes),
            slower=int(np.count_nonzero(always_breaks & (is_even | (sizes > 11)))),
            reaches=reaches,
        )

    def doubt(self, keys: Keys) -> str | None:
        """Why the step seems wrong and what to do, if lags lose more rows than scattered gaps would cost."""
        pairs, broken = int(self.arrivals.sum()), int(self.breaks.sum())
        if not broken or (timeline := keys.timeline) is None:
            return None
        if stray := self._stray_periods(timeline):
            return (
                f"step='observed' counts {counted(stray, 'time')} that almost no entity has, so lags and differences "
                "across such a time are lost, or look back too little. Drop or recode the rows that are off the grid."
            )
        # A shift may fit the data though the step does not, as lag(x, 12) does for yearly rows counted in months.
        harmed = [
            shift for shift, (rows, lost) in sorted(self.reaches.items()) if lost and 2 * lost * pairs >= broken * rows
        ]
        if not harmed:
            return None
        distances = np.array(sorted(self.distances))
        counts = np.array([self.distances[distance] for distance in distances.tolist()])
        usual = int(distances[np.searchsorted(np.cumsum(counts), pairs / 2)])
        if usual > 1 and (4 * counts[0] < pairs or counts.max() > 1.5 * counts[0]):
            cause = f"an entity's rows are usually {usual:,} steps apart"
        elif common := self._common_breaks(timeline, _TOLERATED if keys.is_step_given else _NOTICED):
            cause = f"the entities' series break at the same {common:,} places, as at weekends, holidays or year ends"
        elif 10 * self.slower >= self.entities:
            cause = f"the rows of {counted(self.slower, 'entity', 'entities')} come at a lower frequency"
        else:
            return None
        rows, lost = self.reaches[harmed[0]]
        return (
            f"The step is {timeline.calendar.step}, but {cause}, so lags and differences find no row "
            f"{counted(harmed[0], 'step')} before {lost:,} of the {counted(rows, 'row')} that could have one. "
            + self._way_out(timeline, usual)
        )

    def _stray_periods(self, timeline: Timeline) -> int:
        """Where times count as periods because they occur, those that ten entities skip for each one that has them."""
        if timeline.calendar.unit != OBSERVED:
            return 0
        return int(np.count_nonzero((self.rows[:-1] > 0) & (10 * self.rows[:-1] <= self.breaks[1:])))

    def _common_breaks(self, timeline: Timeline, share: float) -> int:
        """The periods that follow an empty one or at which many series break, if that is no accident."""
        pairs, broken = self.arrivals.sum(), self.breaks.sum()
        filled = np.flatnonzero(self.rows)
        follows_empty = np.zeros(len(self.rows), dtype=bool)
        follows_empty[filled[1:]] = np.diff(timeline.calendar.positions[filled]) > 1
        is_crowded = (self.breaks >= _MANY) & (self.breaks >= min(0.8, 4 * broken / pairs) * self.arrivals)
        lost = self.breaks[(follows_empty | is_crowded) & (self.breaks > 0)]
        # Among few entities scattered gaps coincide too, but then those that do are the lesser part.
        is_plain = 2 * lost.sum() >= broken or np.count_nonzero(self.breaks[follows_empty] >= _MANY) >= 3
        return len(lost) if is_plain and len(lost) >= 3 and lost.sum() >= share * pairs else 0

    def _way_out(self, timeline: Timeline, usual: int) -> str:
        if np.count_nonzero(self.rows == 0) >= 3:
            return (
                "Some periods have rows but no values: drop those rows, and give the Panel step='observed' to count "
                "only the times that remain."
            )
        ways = []
        if usual > 1 and (days := days_per_step(timeline.labels, timeline.calendar)):
            ways += [
                f"step={step!r} if each entity has at most one row a {name}"
                for length, name, step in _PERIODS
                if abs(usual * days / length - 1) < 0.2
            ]
        if self.neighbours > self.distances[1] and 2 * self.neighbours > self.arrivals.sum():
            ways.append("step='observed' to count only the times that occur")
        if not ways:
            return (
                "Give the Panel the right step=, after dropping or recoding the times that are off its grid; if the "
                "entities keep different calendars, let each one's own count of periods be the time."
            )
        return f"Give the Panel {', or '.join(ways)}; or drop or recode the times that are off the grid."


def _histogram(distances: Integers) -> dict[int, int]:
    scale = 10 ** np.maximum(np.log10(distances).astype(np.int64) - 2, 0)
    values, counts = np.unique(distances // scale * scale, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))


def filled_rows(specification: Specification) -> Codes | None:
    """Without the rows that only hold a place: those that lack the outcome and all that is lagged. None for all."""
    table = specification.table
    is_blank = None
    for name in shifted_columns(specification.formula):
        is_missing = table.series(name).isna().to_numpy()
        is_blank = is_missing if is_blank is None else is_blank & is_missing
        if not is_blank.any():
            return None
    return None if is_blank is None else np.flatnonzero(~is_blank).astype(np.int32)


def step_doubt(keys: Keys | None, shifts: Iterable[int] = (1,), rows: Codes | None = None) -> str | None:
    """The caution for a method that looks so many steps back, if one is due.

    A step that the user gave passes over holidays. Keys that have no time order, or repeated pairs, are left for the
    method itself to refuse. Any row but `rows` counts as absent.
    """
    shifts = {abs(shift) for shift in shifts} - {0}
    if not shifts or keys is None or (timeline := keys.timeline) is None:
        return None
    occupied = timeline.calendar.positions
    chosen = keys.take(rows)
    complete = chosen.take(chosen.identified_rows)
    is_full = complete.entity.rows == len(complete.entity) * (int(np.ptp(occupied)) + 1)
    if is_full or keys.repeats:
        return None
    return Spacing.of(complete, shifts, occupied).doubt(keys)
