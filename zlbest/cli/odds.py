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
    from zlbest.report.documents import dumps

    posteriors = {str(path): zlbest.load_posterior(path) for path in runs}
    table = zlbest.posterior_odds(**posteriors)
    if as_json:  # every key is a folder, so each entry has its own warnings
        rows = table.T.to_dict().items()
        print(dumps({name: row | {"warnings": posteriors[name].problems} for name, row in rows}))
    else:
        show(False, {}, {"Posterior odds, against the first": table})
