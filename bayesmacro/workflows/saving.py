"""The results of `forecast` as a saved file's contents. docs/saving.md describes them."""

from collections.abc import Mapping
from typing import NamedTuple

from bayesmacro.aliases import Array, Json
from bayesmacro.core.storage import netcdf, tables
from bayesmacro.data import matching, predictors
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import muted
from bayesmacro.workflows.members import Choice
from bayesmacro.workflows.parts import Driven
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.spillovers import Signal

_PLAIN = ("horizon", "seasonal", "outcome", "transform")


class Sampled(NamedTuple):
    """All that makes one series' forecast. `seeds` are those of the call and of the paths."""

    procedure: Procedure
    draws: Mapping[str, Array]
    seeds: tuple[int, int]
    warnings: list[str]
    driven: Driven | None = None


def contents(sampled: Sampled) -> netcdf.Contents:
    """Describe a forecast in JSON values and arrays."""
    own = sampled.procedure
    signal = sampled.procedure.signal
    arrays = {f"draws{number}": x for number, x in enumerate(sampled.draws.values())}
    inputs = {"y": own.y}
    if own.predictors is not None:
        with muted():
            inputs["predictors"] = predictors.matched(own.predictors, own.y, True)
    if own.vintages is not None:
        inputs["vintages"] = own.vintages.table
    if signal is not None:
        inputs["drivers"] = signal.drivers
        arrays |= {"ahead": signal.ahead, "nowcasts": signal.nowcasts}
    if sampled.driven is not None:
        picks, values, x, _ = sampled.driven
        arrays |= {"driven_picks": picks, "driven_values": values, "driven_x": x}
    description = {
        "kind": "forecast",
        "inputs": {name: tables.encode(table, name, arrays) for name, table in inputs.items()},
        "settings": {name: getattr(own, name) for name in _PLAIN},
        "start": None if own.start is None else matching.plain(own.y.index, own.start),
        "bounds": own.bounds,
        "vintages_scale": own.vintages and own.vintages.scale,
        "choice": own.choice()._asdict(),
        "members": list(sampled.draws),
        "seeds": sampled.seeds,
        "warnings": sampled.warnings,
    }
    return netcdf.Contents(description, arrays, 2)


def restored(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Sampled:
    """Invert `contents`."""
    inputs = {name: tables.decode(own, arrays) for name, own in description["inputs"].items()}
    vintages = signal = None
    if "vintages" in inputs:
        with muted():
            vintages = Vintages(inputs["vintages"], inputs["y"].name)
        vintages.scale = description["vintages_scale"]
    if "drivers" in inputs:
        signal = Signal(arrays["ahead"], arrays["nowcasts"], inputs["drivers"])
    choice = description["choice"]
    procedure = Procedure(
        inputs["y"],
        start=description["start"],
        predictors=inputs.get("predictors"),
        vintages=vintages,
        bounds=description["bounds"] and tuple(description["bounds"]),
        signal=signal,
        settled=Choice(**{**choice, "forms": tuple(choice["forms"])}),
        **description["settings"],
    )
    draws = {name: arrays[f"draws{n}"] for n, name in enumerate(description["members"])}
    driven = None
    if "driven_picks" in arrays:
        driven = Driven(arrays["driven_picks"], arrays["driven_values"], arrays["driven_x"])
    return Sampled(procedure, draws, tuple(description["seeds"]), description["warnings"], driven)
