from collections.abc import Sequence

class Hazards:
    def __init__(
        self,
        loss: float,
        jitter: float,
        outages: Sequence[tuple[float, float]],
        buffer: int,
        seed: int,
        duplicate: float = 0,
    ) -> None: ...
