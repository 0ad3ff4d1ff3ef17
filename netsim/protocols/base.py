"""What the registry knows of a protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict

from netsim.engine import Node
from netsim.primitives.problem import Problem


class Settings(BaseModel):
    """A protocol's own keys in the scenario's [protocol] table. A field's docstring is its description."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Protocol:
    """`program` runs at every node, and returns a Coreset in grid units at the coordinator.

    `paper_bits` prices a summary of so many centers as the paper's experiments do, for the variants that they use.
    """

    summary: str
    program: Callable[[Node], Any]
    settings: type[Settings] = Settings
    paper_bits: Callable[[Problem, int], int] | None = None
