"""The one notice of what reading a file has skipped, filled in or left for later."""

from zlbest.model.dynare.instructions import Instruction, first_word
from zlbest.model.dynare.native import Native

ONLY_MATLAB = "sets only a MATLAB variable, since MATLAB begins its line; give it a line of its own"
_SHOWN = 6


class Notice:
    """`remarks` concern the model at the first computing command, and `lasting` every command."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.computed: str | None = None  # the first computing command, once it has been met
        self.commands: list[Instruction] = []
        self.late: list[Instruction] = []
        self.remarks: list[str] = []
        self.lasting: list[str] = []

    def text(self, native: Native) -> str:
        commands = list(dict.fromkeys(item.within(self.file) for item in self.commands))
        skipped = commands[:_SHOWN]
        if len(commands) > _SHOWN:
            skipped.append(f"{len(commands) - _SHOWN} more commands")
        if matlab := native.skipped:
            lines, first = len(set(matlab)), matlab[0].within(self.file)
            skipped.append(
                f"{lines} lines of MATLAB (from {first})" if lines > 1 else f"MATLAB ({first})"
            )
        parts = [f"skipped {', '.join(skipped)}"] if skipped else []
        others = [Instruction("matlab", first_word(item), item) for item in native.late]
        in_order = sorted(self.late + others, key=lambda item: item.place.line)
        if late := [*dict.fromkeys(item.within(self.file) for item in in_order)]:
            parts.append(
                f"the model is as it stood at {self.computed}, without the later {listed(late)}, "
                "which `zlbest run` follows"
            )
        return "; ".join([*parts, *dict.fromkeys(self.remarks + self.lasting)])


def listed(names: list[str]) -> str:
    more = f" and {len(names) - 2 * _SHOWN} more" if len(names) > 2 * _SHOWN else ""
    return ", ".join(names[: 2 * _SHOWN]) + more
