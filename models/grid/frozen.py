"""Values whose arrays cannot be changed in place."""

import numpy as np


class Frozen:
    """A base for frozen dataclasses. Caches tell what has changed by identity, which holds only if arrays never do."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
