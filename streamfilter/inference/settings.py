"""A filter's settings, checked."""

from dataclasses import dataclass
from typing import Literal

from streamfilter.errors import ParameterError
from streamfilter.levy.parameters import Range, check_count, check_fields
from streamfilter.models.langevin import Langevin
from streamfilter.models.state import State

Proposal = Literal["guided", "prior"]

DEFAULT_HALF_LIFE = 60.0
LEVELS = Range(0.01, 0.999999)
_MOST_SAMPLES = 10_000_000  # 1.4 GB of workspace


@dataclass(frozen=True, slots=True)
class Settings:
    """The arguments that a Filter was made with. Equal settings give equal estimates."""

    model: Langevin | None
    samples: int
    proposal: Proposal
    level: float
    seed: int
    start: State | None
    half_life: float | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", check_count("samples", self.samples, 1))
        object.__setattr__(self, "seed", check_count("seed", self.seed, 0))
        check_fields(self, level=LEVELS)
        if self.samples > _MOST_SAMPLES:
            raise ParameterError(f"samples must be from 1 to {_MOST_SAMPLES}, not {self.samples}")
        if self.seed >= 2**64:
            raise ParameterError(f"seed must be from 0 to 2**64 - 1, not {self.seed}")
        if self.proposal not in ("guided", "prior"):
            raise ParameterError(f"proposal must be 'guided' or 'prior', not {self.proposal!r}")
        if self.model is None:
            self._check_self_calibrating()
        else:
            self._check_fixed()

    def _check_self_calibrating(self) -> None:
        if self.start is not None:
            raise ParameterError("start needs a model: a self-calibrating filter starts from its first tick")
        if self.half_life is None:
            object.__setattr__(self, "half_life", DEFAULT_HALF_LIFE)
        check_fields(self, half_life=Range(1e-6, 1e10))

    def _check_fixed(self) -> None:
        if not isinstance(self.model, Langevin):
            raise ParameterError(
                f"model must be a Langevin or None, not {self.model!r}; ReferenceFilter takes other models"
            )
        if self.half_life is not None:
            raise ParameterError(
                "half_life is for the self-calibrating filter: a model sets it through theta"
            )
        if self.start is not None and not (isinstance(self.start, State) and len(self.start.mean) == 2):
            raise ParameterError(f"start must be a State of price and velocity, not {self.start!r}")
