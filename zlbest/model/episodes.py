"""Episodes: shocks that come by chance, and then stay for a number of quarters that all know.

A shock declared with `(probability='p', lasts='T')` is 1 during an episode and 0 otherwise. After
a quarter at 0, an episode begins if the shock's normal draw is in its upper tail of probability p.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from zlbest.errors import InputError
from zlbest.model.model import Model

LONGEST = 400
_HINTS = {"probability", "lasts"}


class Episode(NamedTuple):
    shock: str
    probability: float
    quarters: int


def attribute_value(model: Model, text: str, constants: np.ndarray) -> float:
    """An attribute that is a number or a parameter, at the values that open `constants`."""
    if text not in model.parameter_names:
        try:
            return float(text)
        except ValueError:
            model.check_name(text, "parameter", model.parameter_names)
    return float(constants[model.parameter_names.index(text)])


@functools.lru_cache(maxsize=32)
def _marked(model: Model) -> list[str]:
    return [name for name, attributes in model.attributes.items() if attributes.keys() & _HINTS]


def find_episodes(model: Model, constants: np.ndarray) -> list[Episode]:
    """The episodes that the file declares, at the parameter values that open `constants`."""

    def read(text: str) -> float:
        return attribute_value(model, text, constants)

    episodes = []
    for name in _marked(model):
        attributes = model.attributes[name]
        where = f"{model.name}: the episode '{name}'"
        if name not in model.shocks or not attributes.keys() >= _HINTS:
            raise InputError(f"{where} must be a shock with both `probability` and `lasts`")
        probability, quarters = read(attributes["probability"]), read(attributes["lasts"])
        # From a half on, a draw of zero would start an episode, and nothing would be at rest.
        if not 0 <= probability < 0.5:
            raise InputError(f"{where} needs a probability in [0, 0.5), not {probability:g}")
        if not (1 <= quarters <= LONGEST and quarters == math.floor(quarters)):
            cause = f"a whole number of quarters from 1 to {LONGEST}, not {quarters:g}"
            raise InputError(f"{where} must last {cause}")
        if read(f"stderr_{name}") != 0:
            raise InputError(f"{where} is 0 or 1, so it takes no entry in the `shocks` block")
        episodes.append(Episode(name, probability, int(quarters)))
    return episodes
