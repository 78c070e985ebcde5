"""The checkpoint: a NumPy archive without pickles, replaced in one step so it is always whole."""

import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from zlbest._files import replacing, require_version
from zlbest.errors import InputError
from zlbest.estimation.priors import Prior
from zlbest.estimation.sampler import Chain
from zlbest.estimation.start import Tuning
from zlbest.estimation.student import Student
from zlbest.estimation.target import Specification, Target
from zlbest.filters.observations import Observations
from zlbest.model import parse_model

NAME = "checkpoint.npz"
FORMAT_VERSION = 1


def describe(target: Target) -> str:
    """Everything that defines a posterior, the data included, as JSON."""
    specification, seen = target.specification, target.specification.observations
    plain = {
        key: getattr(specification, key)
        for key in ("text", "name", "equilibrium", "method", "order", "fixed", "anchor")
    }
    return json.dumps(
        {
            "specification": plain,
            "first_quarter": str(seen.quarters[0]),
            "data": seen.values.tolist(),
            "priors": {name: asdict(prior) for name, prior in target.priors.items()},
            "sampling": {
                "filter": target.filter,
                "particles": target.particles,
                "seed": target.seed,
            },
        }
    )


def restore(description: str) -> Target:
    stored = json.loads(description)
    plain = stored["specification"]
    model = parse_model(plain["text"], f"{plain['name']}.mod")
    quarters = pd.period_range(
        stored["first_quarter"], periods=len(stored["data"]), freq="Q", name="quarter"
    )
    data = pd.DataFrame(stored["data"], quarters, model.observables, dtype=float)
    specification = Specification(observations=Observations.of(model, data, None), **plain)
    priors = {name: Prior(**fields) for name, fields in stored["priors"].items()}
    return Target(specification, priors, **stored["sampling"])


def save(path: Path, chain: Chain, request: str) -> None:
    """`request` identifies what the user asked for, before the particles and anchor were chosen."""
    tuning = chain.tuning
    header = {
        "format_version": FORMAT_VERSION,
        "request": request,
        "target": describe(tuning.target),
        "likelihood_sd": tuning.likelihood_sd,
        "rejections": chain.rejections,
    }
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(
            file,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            points=chain.points,
            logs=chain.logs,
            mean=tuning.proposal.mean,
            scale=tuning.proposal.scale,
        )


def load(path: Path) -> tuple[Chain, str]:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise ValueError("a checksum is wrong")
            arrays = {
                name[:-4]: np.lib.format.read_array(archive.open(name))
                for name in archive.namelist()
            }
        header = json.loads(arrays["header"].tobytes())
        require_version(path, header["format_version"], FORMAT_VERSION)
        proposal = Student(arrays["mean"], arrays["scale"])
        tuning = Tuning(restore(header["target"]), proposal, header["likelihood_sd"])
        return Chain(tuning, arrays["points"], arrays["logs"], header["rejections"]), header[
            "request"
        ]
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        EOFError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as problem:
        raise InputError(
            f"{path}: the checkpoint is damaged ({problem}); it was left as it is"
        ) from None
