"""What makes two runs the same. Stored catalogs depend on every detail here."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any


def canonical(value: Any) -> Any:
    """Floats to 12 digits, so that 0.1 + 0.2 is 0.3, and without a negative zero."""
    if isinstance(value, float):
        return float(f"{value:.12g}") + 0.0
    if isinstance(value, list | tuple):
        return tuple(canonical(item) for item in value)
    return value


def digest(*parts: Any) -> str:
    text = json.dumps(parts, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Identity:
    """A run's experiment and inputs.

    `parameters` are typed and canonical, and leave out those at their default: so a parameter
    added later leaves old ids alone. `off_stream` names those that the seed of the noise omits.
    """

    experiment: str
    version: int
    parameters: Mapping[str, Any]
    off_stream: frozenset[str]
    seed: int
    realization: int

    def of_realization(self, realization: int) -> "Identity":
        return replace(self, realization=realization)

    def _digest(self, purpose: str, parameters: Mapping[str, Any], *rest: int) -> str:
        return digest(purpose, self.experiment, parameters, self.seed, self.realization, *rest)

    @property
    def run_id(self) -> str:
        return self._digest("run", self.parameters, self.version)

    @property
    def lineage_id(self) -> str:
        """Shared by all method versions of this run."""
        return self._digest("lineage", self.parameters)

    @property
    def stream_id(self) -> str:
        """Seeds the noise. Runs that share it are not independent."""
        physical = {k: v for k, v in self.parameters.items() if k not in self.off_stream}
        return self._digest("stream", physical)
