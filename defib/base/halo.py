"""The nodes that ranks share when they split a mesh. `fem` finds them, and `kernels` uses them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from defib.base.arrays import Booleans, Floats, Integers
from defib.base.parallel import Ranks


@dataclass(frozen=True, eq=False)
class Halo:
    ranks: Ranks
    #: By local node.
    owned: Booleans
    #: The local nodes that other ranks have too, and their places in `buffer`.
    shared: Integers
    places: Integers
    buffer: Floats
    #: Gives each place the sum of that node's places on all ranks.
    add_buffers: Callable[[], None]

    def reordered(self, order: Integers) -> "Halo":
        """For local vectors whose entry i was entry `order[i]`."""
        return replace(self, owned=self.owned[order], shared=np.argsort(order)[self.shared])

    def sum_shared(self, x: Floats) -> Floats:
        self.buffer[self.places] = x[self.shared]
        self.add_buffers()
        x[self.shared] = self.buffer[self.places]
        return x
