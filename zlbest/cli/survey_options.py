"""The options that add surveys of expectations to a model's observables."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import zlbest
from zlbest.cli import options as o

if TYPE_CHECKING:
    from zlbest.model import Model


@dataclass(frozen=True)
class SurveyOptions:
    survey: o.Survey = None

    def applied(self, model: "Model") -> "Model":
        surveys = o.pairs(self.survey, "--survey")
        return zlbest.with_surveys(model, surveys) if surveys else model
