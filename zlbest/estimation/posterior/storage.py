"""A posterior's NetCDF file, whose groups are those of ArviZ."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from zlbest import _netcdf, _seal
from zlbest._files import read_whole, require_version
from zlbest._names import unused
from zlbest.errors import InputError
from zlbest.estimation.posterior.consistency import prior_draws, require_consistent
from zlbest.estimation.sampling import checkpoint
from zlbest.estimation.sampling.correction import Correction
from zlbest.estimation.sampling.evidence import Evidence

FORMAT_VERSION = 3
_LOGS = ["lp", "total_log_likelihood"]


def _stored(names: Any, *axes: str) -> list[str]:
    """The names in the file. ArviZ needs those of its axes, so here it is the user's that yield."""
    return [unused(name, names) if name in ("chain", "draw", *axes) else name for name in names]


def _group(names: Any, array: np.ndarray) -> xr.Dataset:
    # Each walker's steps stay together, so that ArviZ sees their autocorrelation.
    columns = np.moveaxis(array.reshape(len(array), -1, len(names)), 2, 0)
    coordinates = {"chain": np.arange(len(array)), "draw": np.arange(columns.shape[2])}
    variables = {n: (("chain", "draw"), c) for n, c in zip(_stored(names), columns, strict=True)}
    return xr.Dataset(variables, coordinates)


def groups(result: Any) -> dict[str, xr.Dataset]:
    """Of a Posterior. If it is corrected, its chain goes to groups of other names."""
    priors, data, correction = result.priors, result.data, result.correction
    observed = _stored(data.columns, "quarter")
    quarters = {"quarter": [str(quarter) for quarter in data.index]}
    found = {
        "posterior": _group(priors, result.values),
        "sample_stats": _group(_LOGS, result.logs),
        "prior": _group(priors, prior_draws(result.target)[None]),
        "observed_data": xr.Dataset(
            {name: ("quarter", x) for name, x in zip(observed, data.to_numpy().T, strict=True)},
            quarters,
        ),
    }
    if result.labels is not None:
        found["sample_stats"]["mode"] = _group(["mode"], result.labels)["mode"]
    if correction is not None:
        found["uncorrected"], found["uncorrected_stats"] = (
            found.pop(name) for name in ("posterior", "sample_stats")
        )
        found["posterior"] = _group(priors, result.draws.to_numpy()[None])
        found["correction"] = xr.Dataset(
            {name: ("pick", getattr(correction, name)) for name in ("chosen", "log_weights")},
            attrs={"filter": correction.filter, "particles": correction.particles},
        )
    if result.replicated is not None:
        pairs = zip(observed, np.moveaxis(result.replicated, 2, 0), strict=True)
        samples = {name: (("chain", "draw", "quarter"), array[None]) for name, array in pairs}
        coordinates = {"chain": [0], "draw": np.arange(len(result.replicated)), **quarters}
        found["posterior_predictive"] = xr.Dataset(samples, coordinates)
    names = "rejections", "proposals", "likelihood_sd", "flat", "notices", "solver_error"
    facts = {name: getattr(result, name) for name in (*names, "surrogate_worth")}
    attributes = {
        "format_version": FORMAT_VERSION,
        "walkers": result.values.shape[1],
        "target": checkpoint.describe(result.target),
        "sampling": json.dumps({**facts, "evidence": result.evidence and asdict(result.evidence)}),
    }
    found["posterior"].attrs = attributes | {"sha256": _checksum(attributes, vars(result))}
    return found


def _checksum(attributes: Any, fields: dict[str, Any]) -> str:
    """Of all that is read back. Unlike the file's seal, it holds when ArviZ saves it again."""
    arrays = {name: fields.get(name) for name in ("values", "logs", "labels", "replicated")}
    texts = [attributes["target"], attributes["sampling"]]
    if (correction := fields.get("correction")) is not None:
        arrays |= {"chosen": correction.chosen, "log_weights": correction.log_weights}
        texts += [correction.filter, str(correction.particles)]
    return _netcdf.checksum_of(" ".join(texts), {n: x for n, x in arrays.items() if x is not None})


def image(result: Any) -> bytes:
    """The file of a Posterior."""
    return _netcdf.image(xr.DataTree.from_dict(groups(result)))


def read(path: Path) -> dict[str, Any]:
    """The fields of a Posterior."""
    try:
        with xr.open_datatree(_seal.opened(read_whole(path)), engine="h5netcdf") as tree:
            require_version(path, tree["posterior"].attrs["format_version"], FORMAT_VERSION)
            return _fields(tree)
    except (InputError, MemoryError):
        raise
    except Exception as problem:  # a damaged file raises nearly any kind inside the HDF5 libraries
        raise InputError(f"{path} is damaged or is not a zlbest posterior ({problem})") from None


def _fields(tree: Any) -> dict[str, Any]:
    attributes = tree["posterior"].attrs
    fields = json.loads(attributes["sampling"])
    fields |= {name: tuple(fields.get(name, ())) for name in ("flat", "notices")}
    fields["evidence"] = fields["evidence"] and Evidence(**fields["evidence"])
    version = int(attributes["format_version"])
    try:
        fields["target"] = target = checkpoint.restore(attributes["target"], version)
    except InputError as problem:
        raise ValueError(str(problem)) from None
    estimated = _stored(target.priors)
    observed = _stored(target.specification.observations.names, "quarter")

    def stacked(group: str, names: Any) -> np.ndarray:
        return np.stack([tree[group][name].to_numpy() for name in names], axis=-1)

    def by_walker(group: str, names: Any) -> np.ndarray:
        array = stacked(group, names)
        return array.reshape(len(array), attributes["walkers"], -1, len(names))

    chain, stats = "posterior", "sample_stats"
    if "correction" in tree:
        chain, stats, stored = "uncorrected", "uncorrected_stats", tree["correction"]
        fields["correction"] = Correction(
            stored.attrs["filter"],
            int(stored.attrs["particles"]),
            stored["chosen"].to_numpy(),
            stored["log_weights"].to_numpy(),
        )
    fields["values"], fields["logs"] = by_walker(chain, estimated), by_walker(stats, _LOGS)
    if "mode" in tree[stats]:
        fields["labels"] = by_walker(stats, ["mode"])[..., 0]
    if "posterior_predictive" in tree:
        fields["replicated"] = stacked("posterior_predictive", observed)[0]
    if "sha256" not in attributes and version < 3:
        require_consistent(
            fields, stacked("prior", estimated)[0], stacked("observed_data", observed)
        )
    elif attributes["sha256"] != _checksum(attributes, fields):
        raise ValueError("its checksum is wrong")
    return fields
