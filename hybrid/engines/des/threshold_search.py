"""Finds when a stepwise expression, such as the condition `sin(t) > x`, next changes through time alone."""

from hybrid.engines.des.agenda import ACTION, HAIR_LATER, RATES, Entry, withdrawn
from hybrid.engines.des.core import Core
from hybrid.model.expressions.tree import Expr

# As shares of the run. Below the first, the search is by bisection. Where bounds never settle the matter, as
# for `t - t > 0`, it falls back on looking at intervals that grow to the second.
_FINE = 1e-7
_COARSE = 1e-3
_WINDOWS_AT_ONCE = 100
_SPLITS = 150


class ThresholdSearch:
    """Makes the listener `key` stale at each such change."""

    def __init__(self, core: Core, expr: Expr, key: int) -> None:
        self._core, self._listener = core, key
        self._read, self._bounds = core.compile.shared(expr), core.compile.bounds(expr)
        self._reads = core.reads(expr)
        self._key = core.listen(RATES, self._refresh, self._reads)
        self.reset()

    def reset(self) -> None:
        self._width, self._fine = self._core.span, self._core.span * _FINE
        self._entry: Entry = withdrawn()
        self._core.stale.add(self._key)

    def close(self) -> None:
        self._entry[ACTION] = None
        self._core.unlisten(self._key, self._reads)

    def _refresh(self) -> None:
        # The state may well change again soon, so only the first window is looked into.
        self._entry[ACTION] = None
        self._value = self._read()
        self._search(self._core.compile.time[0], 1)

    def _go_on(self, time: float) -> None:
        self._search(time, _WINDOWS_AT_ONCE)

    def _search(self, time: float, windows: int) -> None:
        core = self._core
        fine = max(self._fine, core.shortest(time))
        while windows and time <= core.job.until:
            end = time + self._width
            if self._is_level(time, end):
                self._width = min(2 * self._width, core.span)
                self._fine = core.span * _FINE
            elif self._width > fine:
                self._width /= 2
                continue
            elif (change := self._first_change(time, end)) is not None:
                self._entry = core.agenda.add(change, HAIR_LATER, self._announce, change)
                return
            else:
                self._width = self._fine = fine = max(fine, min(2 * fine, core.span * _COARSE))
            time, windows = end, windows - 1
        self._entry = core.agenda.add(time, HAIR_LATER, self._go_on, time)

    def _announce(self, time: float) -> None:
        cell = self._core.compile.time
        cell[0] = max(cell[0], time)
        self._core.stale.update((self._listener, self._key))

    def _is_level(self, first: float, last: float) -> bool:
        low, high = self._bounds(first, last)
        return low == high == self._value

    def _differs(self, time: float) -> bool:
        return differ(self._core.compile.at(self._read, time), self._value)

    def _first_change(self, first: float, last: float) -> float | None:
        if self._differs(last):
            while first < (middle := (first + last) / 2) < last:
                first, last = (first, middle) if self._differs(middle) else (middle, last)
            return last
        # It may change and change back, as `t == x` does.
        windows = [(first, last)]
        for _ in range(_SPLITS if self._fine == self._core.span * _FINE else 0):
            if not windows:
                break
            first, last = windows.pop()
            if self._is_level(first, last):
                continue
            if first < (middle := (first + last) / 2) < last:
                windows += [(middle, last), (first, middle)]
            elif self._differs(last):
                return last
        return None


def differ(a: float, b: float) -> bool:
    return a != b and (a == a or b == b)
