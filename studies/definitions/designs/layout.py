"""A design as the ledger stores it, and as the analysis reads it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from srptw.errors import InputError
from srptw.parameters import Value
from studies.definitions.designs.design import GRID, SPACE_FILLING, ZIP
from studies.definitions.designs.factors import Factors, Row

DESIGN_FORMAT = "srptw-design/1"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The configurations of one entry of a sweep.

    Attributes:
        family: The entry's label.
        kind: The kind of its design.
        title: That design in words, such as "a Sobol sequence".
        names: The factors.
        keys: The key of each row's configuration. It repeats where a narrow range makes two levels equal.
        values: For each row, each factor's value, or None where it has no effect.
        places: The same for the factors' places between 0 and 1.
        factors: What `Factors.described` gives, or None if the design is not known.
    """

    family: str
    kind: str
    title: str
    names: list[str]
    keys: list[str]
    values: list[list[Value | None]]
    places: list[list[float | None]]
    factors: dict[str, Any] | None

    @property
    def size(self) -> int:
        """The number of its configurations."""
        return len(set(self.keys))

    @property
    def fills_space(self) -> bool:
        """Whether its points are spread through the ranges, and not set on a few levels."""
        return self.kind in SPACE_FILLING

    @property
    def is_about_effects(self) -> bool:
        """Whether it is run to learn what parameters do, and not to compare the configurations themselves."""
        return self.kind not in (GRID, ZIP)

    @classmethod
    def of(
        cls, family: str, kind: str, title: str, factors: Factors, rows: Sequence[tuple[str, Row]]
    ) -> Self:
        """Return the layout of these rows, each of which is given with its configuration's key."""
        names = [factor.name for factor in factors.varied]
        return cls(
            family=family,
            kind=kind,
            title=title,
            names=names,
            keys=[key for key, _ in rows],
            values=[[row.params[n] if n in row.active else None for n in names] for _, row in rows],
            places=[
                [place if name in row.active else None for name, place in zip(names, row.places, strict=True)]
                for _, row in rows
            ],
            factors=factors.described(),
        )

    def to_json(self) -> str:
        """Return the text that the ledger stores."""
        return json.dumps({"format": DESIGN_FORMAT, **vars(self)})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        fields = json.loads(text)
        if (found := fields.pop("format")) != DESIGN_FORMAT:
            raise InputError(f"a design is stored as {found}; a newer srptw may read it")
        return cls(**fields)
