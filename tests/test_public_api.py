"""What programs may rely on: stored/public_api.json may gain entries, but never lose one.

After an addition, run this file as a script to store it.
"""

import inspect
import json
import re
from pathlib import Path

from typer.main import get_command

import zlbest
from zlbest import experiments
from zlbest.cli import app
from zlbest.evaluation.record import TrackRecord
from zlbest.experiments import spells, sweeps, welfare
from zlbest.policy.best import BestRule
from zlbest.policy.review import Review
from zlbest.replications import Replication
from zlbest.solvers.diagnostics.statistics import Statistics

PINNED = Path(__file__).parent / "stored" / "public_api.json"
PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
RESULTS = {
    name: getattr(zlbest, name) for name in ("Model", "Solution", "Filtered", "Smoothed")
} | {
    "Posterior": zlbest.Posterior,
    "statistics": Statistics,
    "simulation": experiments.Simulation,
    "experiment": experiments.Experiment,
    "forecast": experiments.Forecast,
    "plausibility": experiments.Plausibility,
    "track record": TrackRecord,
    "decomposition": experiments.Decomposition,
    "multipliers": experiments.Multipliers,
    "spells": spells.Spells,
    "calibration": sweeps.Calibration,
    "optimum": welfare.Optimum,
    "best rule": BestRule,
    "review": Review,
    "replication": Replication,
}


def arguments(name, function):
    """One entry an argument, with its position if it has one, so that additions change no entry."""
    for k, item in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if item.kind is item.KEYWORD_ONLY else k
        default = "" if item.default is item.empty else f" = {item.default!r}"
        yield f"{name}({place}: {item.name}{re.sub('<.*>', '...', default)})"


def surface():
    for name in zlbest.__all__:
        yield name
        item = getattr(zlbest, name)
        if name not in RESULTS and not name.endswith(("Error", "Warning")):
            yield from arguments(name, item)
    for name, kind in RESULTS.items():
        listed = re.search(rf"^\| `?{name}`? \| (.*) \|$", PAGE.split("## Results")[1], re.M)[1]
        shared = (
            [] if name in ("Model", "plausibility") else ["to_frame", "plot", "to_csv", "to_latex"]
        )
        for attribute in re.findall(r"`(\w+)`", listed) + shared:
            assert attribute in kind.__dataclass_fields__ or hasattr(kind, attribute)
            yield f"{name}.{attribute}"
            if inspect.isfunction(method := getattr(kind, attribute, None)):
                yield from arguments(f"{name}.{attribute}", method)
    for name, command in get_command(app).commands.items():
        for option in command.params:
            yield from (f"zlbest {name} {flag}" for flag in option.opts if flag.startswith("-"))


def test_the_api_is_the_pinned_one():
    pinned, current = set(json.loads(PINNED.read_text())), set(surface())
    assert not pinned - current, "programs rely on these"
    assert not current - pinned, "pin these"


def test_the_manual_lists_every_name():
    assert [name for name in zlbest.__all__ if f"`{name}`" not in PAGE] == []


def described(name, text):
    """Whether a NumPy-style docstring has an entry for the name, with words under it."""
    return re.search(rf"^(\w+, )*\**{name}(, \w+)*( : .*)?\n    \S", text or "", re.M)


def test_every_argument_and_result_is_documented():
    missing = []
    for entry in surface():
        name, _, argument = re.sub(r" = .*|\)$|\w+: ", "", entry).partition("(")
        if name.startswith("zlbest ") or argument == "self":
            continue
        owner, _, attribute = name.partition(".")
        item = RESULTS.get(owner) or getattr(zlbest, owner)
        if attribute and described(attribute, inspect.getdoc(item)):
            continue
        item = getattr(item, attribute, None) if attribute else item
        text = inspect.getdoc(item) if callable(item) or hasattr(item, "__get__") else None
        gives = inspect.isfunction(item) and inspect.signature(item).return_annotation is not None
        if not text or (argument and not described(argument, text)):
            missing.append(entry)
        elif gives and "Returns\n---" not in text:
            missing.append(f"the result of {name}")
    assert not missing


def test_the_reference_has_every_name():
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    shown = re.findall(r"^::: .*\.(\w+)$", page, re.M)
    assert {*zlbest.__all__, *(kind.__name__ for kind in RESULTS.values())} <= set(shown)


if __name__ == "__main__":
    PINNED.write_text(json.dumps(sorted({*json.loads(PINNED.read_text()), *surface()}), indent=0))
