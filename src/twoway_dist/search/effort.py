"""How hard a fit searches and climbs, and its record of each try."""

from dataclasses import dataclass
from typing import NamedTuple

STARTS = 8


@dataclass(frozen=True)
class Effort:
    starts: int | None = None
    moves: int | None = None
    max_iter: int = 1000
    tol: float = 1e-8
    accelerate: bool = True
    seed: int = 0


class Trial(NamedTuple):
    kind: str
    loglik: float
    passes: int
