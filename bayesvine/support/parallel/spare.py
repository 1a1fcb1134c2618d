"""Large arrays that threads use in turn.

What a short-lived thread allocates goes back to the system, and touching fresh memory can cost more
than the work that is done in it.
"""

import weakref

import numpy as np

from bayesvine.support.arrays import Floats


class SpareArrays:
    """Arrays of one shape. Each is spare again once the last view of it is gone.

    Examples
    --------
    >>> spare = SpareArrays((2, 3))
    >>> row = spare.take()[0]
    >>> np.shares_memory(row, spare.take())
    False
    >>> start = row.ctypes.data
    >>> del row
    >>> spare.take().ctypes.data == start
    True
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape, self._provided, self._spare = shape, 0, list[Floats]()

    def provide(self, count: int) -> None:
        """Allocate on this thread, until so many have been."""
        self._spare += [np.empty(self._shape) for _ in range(self._provided, count)]
        self._provided = max(count, self._provided)

    def take(self) -> Floats:
        """The one that was last in use, or a new one. It holds no particular values."""
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = np.empty(self._shape)
        lent = np.frombuffer(memory.data)  # its views refer to it, and not to `memory`
        weakref.finalize(lent, self._spare.append, memory)
        return lent.reshape(self._shape)
