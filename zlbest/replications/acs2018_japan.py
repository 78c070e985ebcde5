"""The Japanese half of Aruoba, Cuba-Borda and Schorfheide (2018), on the user's data."""

import pandas as pd

from zlbest.data.masks import mask_quarters
from zlbest.progress import Progress
from zlbest.replications import acs2018
from zlbest.replications.rows import Replication

# Footnote 9: two rises in the consumption tax, and a fall in the price of imported oil.
_SPIKES = ("1997Q2", "2008Q4", "2014Q2")

JAPAN = acs2018.Country(
    name="Japan",
    defines={"JAPAN": "1"},
    estimated_on="1981Q2:1994Q4",
    filtered_on="1990Q1:2015Q1",
    target=1.27,
    table_a4={
        "tau": (0.96, 0.59, 1.45),
        "kappa": (0.48, 0.29, 0.70),
        "psi1": (1.43, 1.19, 1.66),
        "psi2": (0.44, 0.28, 0.64),
        "rho_r": (0.64, 0.49, 0.75),
        "rho_g": (0.86, 0.80, 0.91),
        "rho_z": (0.03, 0.01, 0.08),
        "sigma_r": (0.24, 0.18, 0.32),
        "sigma_g": (0.96, 0.68, 1.34),
        "sigma_z": (1.22, 1.03, 1.45),
    },
    regimes=(("1994Q1:1994Q4", "mean", 1.0), ("1998Q1:2014Q4", "mean", 0.0)),
)


def recompute(progress: Progress, data: pd.DataFrame) -> Replication:
    spikes = [f"inflation={q}" for q in _SPIKES if pd.Period(q, "Q") in data.index]
    return acs2018.recompute(progress, mask_quarters(data, spikes), JAPAN)
