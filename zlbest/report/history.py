"""Smoothed histories, pooled over parameter draws."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from zlbest._names import unused
from zlbest.display.drawing import band, label, legend, panels, shade
from zlbest.errors import InputError
from zlbest.experiments import Decomposition, decompose
from zlbest.filters.method import BAND
from zlbest.filters.smoother import Smoothed, banded
from zlbest.model import Model
from zlbest.report import findings
from zlbest.report.documents import Document


@dataclass(frozen=True)
class History:
    """`derived` holds the shadow rate, the expected spell and guidance, if the model has them."""

    model: Model
    mean: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    bound_probability: pd.Series
    regime_probability: pd.DataFrame
    derived: dict[str, pd.DataFrame]
    guidance_share: float | None

    @classmethod
    def of(cls, points: Sequence[Smoothed], quarters: pd.Index) -> "History":
        model, known = points[0].solution.model, points[0].data.index
        rows = len(model.variables)
        values = np.concatenate(
            [np.vstack([item.outputs[:rows], item.shocks.swapaxes(0, 1)]) for item in points],
            axis=2,
        )
        mean, lower, upper = (
            pd.DataFrame(part.T, known, [*model.variables, *model.shocks]).loc[quarters]
            for part in (values.mean(axis=2), *np.quantile(values, BAND, axis=2))
        )
        bound, regimes = (
            pd.concat([getattr(item, name) for item in points])
            .groupby(level=0)
            .mean()
            .loc[quarters]
            for name in ("bound_probability", "regime_probability")
        )
        derived = {name: table.loc[quarters] for name, table in derived_series(points).items()}
        return cls(model, mean, lower, upper, bound, regimes, derived, guidance_share(points))

    @property
    def notes(self) -> list[str]:
        if self.guidance_share is None:
            return []
        return [findings.of_guidance(self.guidance_share, self.derived["guidance"])]

    @property
    def summary(self) -> pd.DataFrame:
        """The probabilities, and the medians of the derived series."""
        medians = {name.replace("_", " "): table["median"] for name, table in self.derived.items()}
        return probabilities(self.model, self.bound_probability, self.regime_probability).assign(
            **medians
        )

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """With no names, all variables and shocks."""
        ends = {"mean": self.mean, "lower": self.lower, "upper": self.upper}
        columns = {f"{n} {end}": ends[end][n] for n in names or self.mean for end in ends}
        return pd.concat([pd.DataFrame(columns), self.summary], axis=1)

    def document(self) -> Document:
        tables = {name: getattr(self, name) for name in ("mean", "lower", "upper")}
        tables |= {"regime_probability": self.regime_probability, **self.derived}
        return {
            "quarters": list(self.mean.index),
            "guidance_share": self.guidance_share,
            "bound_probability": list(self.bound_probability),
            **{name: table.to_dict("list") for name, table in tables.items()},
        }

    def plot(self, names: Sequence[str]) -> Figure:
        tables = {
            self.model.label(name)
            + ", standard deviations" * (name in self.model.shocks): pd.concat(
                [self.mean[name], self.lower[name], self.upper[name]], axis=1
            )
            for name in names
        }
        tables |= {name.replace("_", " "): table for name, table in self.derived.items()}
        figure, axes = panels(len(tables))
        for ax, (title, table) in zip(axes, tables.items(), strict=True):
            band(ax, table, 0, "given the whole sample, with a 90% band")
            shade(ax, self.bound_probability > 0.5, "probably at the bound")
            label(ax, title)
        legend(figure)
        return figure


def derived_series(points: Sequence[Smoothed]) -> dict[str, pd.DataFrame]:
    model, draws = points[0].solution.model, {}
    with suppress(InputError):  # the rate does not follow from a rule with a bound
        if model.bounds:
            draws["shadow_rate"] = np.hstack([item.shadow_rates for item in points])
    if spells := [item.spells for item in points if item.spells is not None]:
        draws["expected_spell"] = np.hstack(spells)
    if own := [item.rule_spells for item in points if item.rule_spells is not None]:
        draws |= {
            "rule_spell": np.hstack(own),
            "guidance": draws["expected_spell"] - np.hstack(own),
        }
    return {name: banded(values, points[0].data.index) for name, values in draws.items()}


def guidance_share(points: Sequence[Smoothed]) -> float | None:
    """Of the quarters expected at the bound, those beyond the rule's own; None with no survey."""
    shares = [item.guidance_share for item in points if item.guidance_share is not None]
    return float(np.mean(shares)) if shares else None


def probabilities(model: Model, bound: pd.Series, regimes: pd.DataFrame) -> pd.DataFrame:
    """Those of the bound and of the regimes, as far as the model has either."""
    columns = {"P(bound)": bound} if model.bounds or model.constraints else {}
    if regimes.shape[1] > 1:
        columns |= {f"P({name})": chance for name, chance in regimes.items()}
    return pd.DataFrame(columns, bound.index)


def by_year(chance: pd.Series) -> pd.DataFrame:
    """Probabilities to two decimals, a row a year. Rows that show only zeros are left out."""
    rounded, index = chance.round(2).to_frame("probability"), chance.index
    if isinstance(index, pd.PeriodIndex):
        rounded = chance.round(2).set_axis([index.year, index.quarter]).unstack().add_prefix("Q")
    return rounded[(rounded > 0).any(axis=1)].map(lambda x: f"{x:.2f}", na_action="ignore")


def decomposed(
    points: Sequence[Smoothed], variable: str, quarters: pd.Index, seed: int = 0
) -> Decomposition:
    """In these quarters. The histories are cut after them, where they could only fail or delay."""
    end = points[0].data.index.get_loc(quarters[-1]) + 1
    cut = [
        replace(
            item,
            data=item.data.iloc[:end],
            shocks=item.shocks[:end],
            regimes=item.regimes[:end],
            seen=item.seen._replace(stage=item.seen.stage[:end]),
        )
        for item in points
    ]
    parts, fields = (
        decompose(cut, variable, seed=seed),
        ("mean", "lower", "upper", "bound_probability"),
    )
    return replace(parts, **{field: getattr(parts, field).loc[quarters] for field in fields})


def decomposition_table(parts: Decomposition) -> pd.DataFrame:
    return parts.mean.assign(**{unused("total", parts.mean.columns): parts.mean.sum(axis=1)})
