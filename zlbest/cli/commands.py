"""The list of commands. Each imports what it needs when run, so that `--help` answers at once."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand, TyperOption

import zlbest
from zlbest.cli.check import check
from zlbest.cli.compare import compare
from zlbest.cli.data import data
from zlbest.cli.estimate import estimate
from zlbest.cli.evaluate import evaluate
from zlbest.cli.filter import filter_data
from zlbest.cli.forecast import forecast
from zlbest.cli.groups import with_groups
from zlbest.cli.history import decompose, smooth
from zlbest.cli.irf import irf
from zlbest.cli.multipliers import multipliers
from zlbest.cli.odds import odds
from zlbest.cli.replicate import replicate
from zlbest.cli.run import run
from zlbest.cli.simulate import simulate
from zlbest.cli.solve import solve
from zlbest.filters.table import FILTERS
from zlbest.solvers.table import METHODS

COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "data": data,
    "solve": solve,
    "simulate": simulate,
    "filter": filter_data,
    "estimate": estimate,
    "odds": odds,
    "smooth": smooth,
    "decompose": decompose,
    "irf": irf,
    "forecast": forecast,
    "evaluate": evaluate,
    "multipliers": multipliers,
    "compare": compare,
    "replicate": replicate,
    "check": check,
}

app = typer.Typer(
    help="Solve, filter and estimate models with a zero lower bound, globally.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class _Command(TyperCommand):
    """Its help lists what the tables hold at that moment, for {methods} and {filters}."""

    def get_help(self, ctx: Any) -> str:
        for option in self.params:
            if isinstance(option, TyperOption) and option.help:
                option.help = option.help.replace("{methods}", METHODS.listed())
                option.help = option.help.replace("{filters}", FILTERS.listed())
        return super().get_help(ctx)


def _version(asked: bool) -> None:
    if asked:
        print(zlbest.__version__)
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


for name, command in COMMANDS.items():
    app.command(name, cls=_Command)(with_groups(command))
