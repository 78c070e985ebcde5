"""The checkpoint: a NumPy archive without pickles, replaced in one step so it is always whole."""

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zlbest._arrays import flatten, nest, under, unflatten
from zlbest._files import replacing, require_version
from zlbest._ownership import CHECKPOINT
from zlbest._paths import code_version
from zlbest.errors import InputError
from zlbest.estimation.priors import Prior
from zlbest.estimation.runtime.journal import DAMAGE, Journal, read_archive
from zlbest.estimation.sampling.sampler import Chain, no_moves
from zlbest.estimation.search.mixture import StudentMixture
from zlbest.estimation.search.moves import MetropolisProposal
from zlbest.estimation.search.start import Tuning
from zlbest.estimation.search.student import Student
from zlbest.estimation.search.surrogate import Surrogate
from zlbest.estimation.target import Specification, Target
from zlbest.filters.conventions import Conventions
from zlbest.filters.observations import Observations
from zlbest.model import Model, as_released, parse_model

NAME = CHECKPOINT
FORMAT_VERSION = 3
_RELEASES = {1: "0.1.0", 2: "0.2.0"}  # that wrote the older formats, of posteriors too
_SAME_LIKELIHOOD = 1e-6  # in logs: above rounding, and far below anything that moves a posterior

# Format 1 was written when a file's `estimation` options had no effect.
_FORMAT_1_CONVENTIONS = {"presample": 0, "prefilter": False, "start": "stationary", "shock_sds": {}}


def describe(target: Target) -> str:
    """Everything that defines a posterior, the data included, as JSON."""
    specification, seen = target.specification, target.specification.observations
    keys = "text", "name", "equilibrium", "method", "order", "fixed", "anchor", "source"
    first = seen.quarters[0]
    return json.dumps(
        {
            "specification": {key: getattr(specification, key) for key in keys},
            "first_quarter": str(first) if isinstance(first, pd.Period) else int(first),
            "data": seen.values.tolist(),
            "conventions": asdict(seen.conventions),
            "priors": {name: asdict(prior) for name, prior in target.priors.items()},
            "sampling": {
                "filter": target.filter,
                "particles": target.particles,
                "seed": target.seed,
            },
        }
    )


def restore(description: str, version: int) -> Target:
    """The model's text is read as it was by the release that wrote this format `version`."""
    stored = json.loads(description)
    plain, first, count = stored["specification"], stored["first_quarter"], len(stored["data"])
    file = f"{plain['name']}.mod"
    if version in _RELEASES:
        plain["text"] = as_released(plain["text"], _RELEASES[version], file)
    model = parse_model(plain["text"], file)
    if isinstance(first, str):
        quarters = pd.period_range(first, periods=count, freq="Q", name="quarter")
    else:
        quarters = pd.Index(np.arange(first, first + count), name="quarter")
    data = pd.DataFrame(stored["data"], quarters, model.observables, dtype=float)
    data.attrs = plain.get("source", {})
    conventions = Conventions(**stored.get("conventions", _FORMAT_1_CONVENTIONS))
    observations = Observations.of(model, data, None, conventions)
    specification = Specification(observations=observations, **plain)
    priors = {name: Prior(**fields) for name, fields in stored["priors"].items()}
    return Target(specification, priors, **stored["sampling"])


def save(path: Path, chain: Chain, patient: bool = True) -> None:
    tuning = chain.tuning
    header = {
        "format_version": FORMAT_VERSION,
        "code": code_version(),
        "target": describe(tuning.target),
        "likelihood_sd": tuning.likelihood_sd,
        "surrogate_worth": tuning.surrogate_worth,
        "rejections": chain.rejections,
    }
    arrays: dict[str, Any] = {"points": chain.points, "logs": chain.logs, "tallies": chain.tallies}
    for k, proposal in enumerate(tuning.proposals):
        arrays[f"means{k}"] = [part.mean for part in proposal.mixture.parts]
        arrays[f"scales{k}"] = [part.scale for part in proposal.mixture.parts]
        arrays[f"weights{k}"], arrays[f"odds{k}"] = proposal.mixture.weights, proposal.odds
    if tuning.surrogate is not None:
        arrays |= nest("surrogate", flatten(tuning.surrogate))
    with replacing(path, patient) as draft, draft.open("wb") as file:
        np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load(path: Path) -> tuple[Chain, str | None]:
    """The chain, and the version that computed its likelihoods; format 1 did not record that."""
    try:
        arrays = read_archive(path)
        header, points = json.loads(arrays["header"].tobytes()), arrays["points"]
        require_version(path, header["format_version"], FORMAT_VERSION)
        if header["format_version"] == 1:
            shared = StudentMixture((Student(arrays["mean"], arrays["scale"]),), np.ones(1))
            proposals, tallies = (
                (MetropolisProposal(shared),) * len(points),
                no_moves(*points.shape[:2]),
            )
        else:
            proposals = tuple(_proposal(arrays, k) for k in range(len(points)))
            tallies = arrays["tallies"]
        target = restore(header["target"], header["format_version"])
        surrogate = unflatten(Surrogate, own) if (own := under("surrogate", arrays)) else None
        worth = header.get("surrogate_worth", math.nan)
        tuning = Tuning(target, proposals, header["likelihood_sd"], surrogate, worth)
        chain = Chain(tuning, points, arrays["logs"], tallies, header["rejections"])
        return chain, header.get("code")
    except InputError:
        raise
    except DAMAGE as problem:
        raise InputError(
            f"{path}: the checkpoint is damaged ({problem}); it was left as it is"
        ) from None


def _proposal(arrays: dict[str, np.ndarray], k: int) -> MetropolisProposal:
    parts = tuple(map(Student, arrays[f"means{k}"], arrays[f"scales{k}"]))
    return MetropolisProposal(StudentMixture(parts, arrays[f"weights{k}"]), arrays[f"odds{k}"])


def resumable(path: Path, asked: Target, ensembles: int, steps: int) -> tuple[Chain, str]:
    """The stored chain and what computed it, if it is the start of the chain that is asked for.

    The model's text may differ in what has no effect, such as comments. The chain takes the new.
    """
    chain, code = load(path)
    if code is None:
        raise InputError(
            f"{path} has format 1 and cannot be continued: it does not record the version that "
            "computed its likelihoods, and its ensembles all started from one mode. It was left "
            "as it is, and `load_posterior` still reads it; estimate again in another folder"
        )
    ours, theirs = _identity(asked), _identity(chain.tuning.target)
    ours["ensembles"], theirs["ensembles"] = ensembles, len(chain.points)
    if not asked.particles:  # their number was left to the search
        del ours["particles"]
    if differing := [name for name in ours if not _same(ours[name], theirs[name])]:
        raise InputError(
            f"{path} belongs to another estimation (it differs in: {', '.join(differing)}); it "
            "was left as it is. Undo that change, or estimate again in another folder"
        )
    if chain.steps > steps:
        raise InputError(f"{path} already has {chain.steps} steps, more than the {steps} asked for")
    target = chain.tuning.target
    if target.specification.text != asked.specification.text:
        specification = replace(target.specification, text=asked.specification.text)
        tuning = replace(chain.tuning, target=replace(target, specification=specification))
        chain, code = replace(chain, tuning=tuning), f"{code} from another text of the model"
    return chain, code


def _meaning(model: Model) -> list[object]:
    """What the text says, without its wording. A side file's effect is left to the likelihoods."""
    said = [model.unknowns, model.shocks, model.observables, model.parameter_names, model.in_logs]
    residuals = [equation.residual for equation in model.equations]
    conditions = [side.excess for item in model.constraints for side in (item.bind, item.relax)]
    steps = [*model.calibration, *model.initial_values, *model.steady_state_model]
    ranges = {name: (allowed.low, allowed.high) for name, allowed in model.ranges.items()}
    return [said, residuals, model.regime_residuals, conditions, steps, ranges]


def _same(one: object, other: object) -> bool:
    return one == other or repr(one) == repr(other)  # by `repr`, NaN equals itself


def _identity(target: Target) -> dict[str, object]:
    stored = json.loads(describe(target))
    plain = stored["specification"]
    return {
        "model": _meaning(target.specification.model),
        "data": (stored["first_quarter"], stored["data"]),
        "priors": stored["priors"],
        "conventions": stored["conventions"],
        "fixed values": sorted(plain["fixed"].items()),
        **{key: plain[key] for key in ("equilibrium", "method", "order")},
        **stored["sampling"],
    }


def require_same_likelihood(path: Path, chain: Chain, code: str, journal: Journal) -> None:
    """Another version may continue a chain only if it gives the walkers the same densities.

    A particle filter's random numbers follow from the point, so its values repeat too.
    """
    if code == code_version():
        return
    points, stored = (np.concatenate(array[:, -1]) for array in (chain.points, chain.logs))
    again = chain.tuning.target.evaluate(points, journal, "checking another version's checkpoint")
    if not (gap := np.abs(again - stored).max()) <= _SAME_LIKELIHOOD:
        raise InputError(
            f"{path} was computed by zlbest {code}, whose log-likelihoods differ by up to "
            f"{gap:.2g} from those of this one, {code_version()}. It was left as it is; resume it "
            "with that version, or estimate again in another folder"
        )
