"""Who is in a pair, or with several seats in a ride."""

import numpy as np

from .runtime.arrays import Bools, Floats, Ints


class Members:
    """What a day's pairs and a view's pairs share. A pair is a ride of one rider."""

    driver: Ints
    rider: Ints
    savings_km: Floats
    value: Floats
    more_riders: Ints | None

    def __post_init__(self) -> None:
        if self.value is None:
            vars(self)["value"] = self.savings_km
        if self.more_riders is None:  # The class's default serves, and `vars` has arrays.
            del vars(self)["more_riders"]

    def __len__(self) -> int:
        return len(self.driver)

    @property
    def members(self) -> Ints:
        """(pairs, 1 + seats) the driver and then the riders, with -1 for an empty seat."""
        more = () if self.more_riders is None else (self.more_riders,)
        return np.column_stack([self.driver, self.rider, *more])

    @property
    def riders(self) -> Ints:
        """(pairs, seats) the riders, with -1 for an empty seat."""
        return self.members[:, 1:]

    @property
    def rider_count(self) -> Ints:
        """(pairs,) the number of riders."""
        return np.asarray(np.count_nonzero(self.riders >= 0, axis=1))

    def with_any(self, marked: Bools) -> Bools:
        """A mask of the pairs with a member that is `marked`, which is a mask of the requests."""
        found = marked[self.driver] | marked[self.rider]
        if self.more_riders is not None:
            found |= (marked[self.more_riders] & (self.more_riders >= 0)).any(axis=1)
        return found

    def requests_of(self, chosen: Ints | Bools) -> Ints:
        """The members of the `chosen` pairs, given as positions or as a mask, in one flat array."""
        ends = [self.driver[chosen], self.rider[chosen]]
        if self.more_riders is not None:
            more = self.more_riders[chosen]
            ends.append(more[more >= 0])
        return np.concatenate(ends)
