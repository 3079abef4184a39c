"""Which slices of a survey are probed, measured and shown. torch is not imported."""

from collections.abc import Collection

SAMPLED = 3  # slices: the first with data in each third of the survey


class Sample:
    """Those `chosen`, or else `SAMPLED` of them."""

    def __init__(self, slices: int, chosen: Collection[int] = ()) -> None:
        self._slices, self._chosen, self._taken = slices, chosen, set[int]()

    def _key(self, number: int) -> int:
        return number if self._chosen else number * SAMPLED // self._slices

    def wants(self, number: int) -> bool:
        return self._key(number) not in self._taken and (number in self._chosen or not self._chosen)

    def takes(self, number: int) -> bool:
        """Offer it each slice that has data, in order."""
        if is_wanted := self.wants(number):
            self._taken.add(self._key(number))
        return is_wanted
