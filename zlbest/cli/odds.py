"""The `odds` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import zlbest
from zlbest.cli import options as o


def odds(
    runs: Annotated[list[Path], Argument(help="Folders of finished estimations on the same data.")],
    as_json: o.Json = False,
) -> None:
    """Compare estimations by their marginal likelihoods."""
    from zlbest.cli.terminal import show

    table = zlbest.posterior_odds(**{str(path): zlbest.load_posterior(path) for path in runs})
    show(as_json, table.T.to_dict(), {"Posterior odds, against the first": table})
