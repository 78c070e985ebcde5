"""The MATLAB between a file's commands, which reads and writes their `State`."""

import re
from pathlib import PurePosixPath

import numpy as np

from zlbest.errors import InputError
from zlbest.matlab import values as v
from zlbest.matlab.programs import Files
from zlbest.matlab.text import as_text
from zlbest.matlab.values import Unsupported, Value
from zlbest.matlab.workspace import Unknown
from zlbest.model.dynare.flow import OPENERS, targets
from zlbest.model.dynare.instructions import STRINGS, first_word
from zlbest.model.dynare.scanner import Statement
from zlbest.model.dynare.state import State
from zlbest.model.dynare.steady_script import parameter_position
from zlbest.model.dynare.structures import STRUCTURES, changed_fields, structures, take_field
from zlbest.model.dynare.workspace import CLEARS_ALL, BaseWorkspace, is_harmless
from zlbest.model.source import Place

_FIELD = r"\b(?:M_|oo_|options_)(?:\s*\.\s*\w+)*"
_WRITTEN = re.compile(rf"({_FIELD})(?:\s*[({{.][^=;\n]*)?\s*(?<![=<>~])=(?!=)")
_SETS = re.compile(r"\b(set_(param_value|shock_stderr_value|all_parameters)|evalin|assignin|run)\b")
_MORE_ROWS = re.compile(r"oo_\.endo_simul\s*(=|\(\s*(:|[^,)]*\bend\b|[^,]*\)\s*=))")
_WRITES = re.compile(r"\b(save|datatomfile|(xls|dlm|csv)write|write(table|matrix)|fopen)\b")
_EXPORTS = re.compile(r"send_\w+_to_workspace|dyn2vec")


class LiveMatlab(BaseWorkspace):
    """What cannot be worked out leaves its variables unknown, and spoils `state` if it could have
    changed that. `skipped` are those statements' places."""

    def __init__(self, file: str, files: Files, state: State) -> None:
        hooks = {"set_param_value": self._put, "get_param_by_name": self._get}
        hooks |= {"set_shock_stderr_value": self._put_sd}
        super().__init__(file, files, [*state.parameters], **hooks)
        self.state = state
        self.skipped: list[Place] = []
        self._shown: dict[str, Value] = {}
        self.writes: list[Statement] = []  # those that would have written a file

    def refresh(self) -> None:
        """Let MATLAB see `state` as it is now."""
        self._shown = structures(self.state)
        self.base |= self._shown

    def _absorb(self) -> None:
        """Carry what MATLAB has done to the structures over to `state`."""
        if all(self.base.get(name) is shown for name, shown in self._shown.items()):
            return
        for name, shown in self._shown.items():
            for path, value in changed_fields(shown, self.base.get(name), name):
                take_field(self.state, path, value, self.place)
        self.refresh()

    def read(self, statement: Statement, runs: bool) -> None:
        """Take in one statement, which is known to run or else may run."""
        word, self.place = first_word(statement), statement.place
        self.searches_elsewhere |= word in ("addpath", "cd")
        self.writes += [statement] * bool(_WRITES.search(STRINGS.sub("", statement.text)))
        if CLEARS_ALL.fullmatch(statement.text) or _EXPORTS.fullmatch(word):
            return
        is_stale = re.search(r"\bload\b", statement.text) and self._rereads(statement)
        is_wider = self.state.model.auxiliary and _MORE_ROWS.match(statement.text)
        if not runs or is_stale or is_wider or is_harmless(statement):
            return self.pass_over(statement)
        try:
            self.carry_out(statement)
        except InputError as problem:
            self.pass_over(statement, problem)
        return self._absorb()

    def writer_of(self, file: str) -> Statement | None:
        """An earlier statement that would have written this file, which zlbest never does."""
        stem = re.escape(PurePosixPath(file.replace("\\", "/")).stem)
        return next(
            (x for x in self.writes if re.search(rf"(?i)(?<!\w){stem}(?!\w)", x.text)), None
        )

    def _rereads(self, statement: Statement) -> bool:
        """Whether a `load` may be of what this file has saved; only plain names rule that out."""
        name = re.search(
            r"""\bload(?:\s*\(\s*['"]([^'"]+)['"]\s*[,)]|\s+([^\s(]+))""", statement.text
        )
        is_built = any(re.search(r"[\[+]|sprintf|strcat", item.text) for item in self.writes)
        return bool(self.writes and (not name or is_built or self.writer_of(name[1] or name[2])))

    def pass_over(self, statement: Statement, problem: InputError | None = None) -> None:
        """Note all that `statement` may have changed."""
        self.skipped.append(statement.place)
        word, text, names = (
            first_word(statement),
            STRINGS.sub("", statement.text),
            targets(statement),
        )
        problem = problem or statement.error(f"zlbest cannot work out {statement.text[:60]!r}")
        written = [re.sub(r"\s", "", path) for path in _WRITTEN.findall(text)]
        if word == "eval":  # its text says what it sets
            written += [re.sub(r"\s", "", path) for path in _WRITTEN.findall(statement.text)]
        written += [
            n for n in names if n in STRUCTURES and not any(x.startswith(n) for x in written)
        ]
        for path in written:
            take_field(self.state, path, Unknown(str(problem)), statement.place)
        if word in ("eval", "load") or self._is_script(word):
            names = self._set_unseen(statement)
        self.forget(set(names) - set(STRUCTURES), problem)
        if written:
            self.refresh()
        if not self._is_confined(statement):
            self.state.spoil(
                f"{str(problem).rstrip('.')}; "
                f"{statement.place.within(self.origin)} could change the model, so the commands "
                "after it are not carried out"
            )

    def _is_script(self, word: str) -> bool:
        text = None if word in self.base else self._body(word)
        return text is not None and word not in self.defined and not re.match(r"\s*function", text)

    def _set_unseen(self, statement: Statement) -> list[str]:
        """The variables that a script, `eval` or `load` may set."""
        word, text = first_word(statement), statement.text
        if word == "load" and len(words := re.findall(r"[^\s,()']+", text)) > 2:
            return words[2:]
        if word not in ("eval", "load"):
            text = self._body(word) or ""
            if not re.search(r"\b(eval|load)\b", text):
                return [name for name in self.base if re.search(rf"\b{name}\b[^\n]*=", text)]
        return list(self.base)

    def _is_confined(self, statement: Statement) -> bool:
        """Whether a statement can have changed only the variables and fields that it names."""
        word, text = first_word(statement), statement.text
        if _SETS.search(text if word == "eval" else STRINGS.sub("", text)):
            return False
        if self.reach(text, False) or word in ("Sigma_e", "dynare"):
            return False
        if word == "load":
            names = re.findall(r"[^\s,()']+", text)[2:]
            return bool(names) and not set(names) & set(STRUCTURES)
        if self._is_script(word):
            return not _WRITTEN.search(self._body(word) or "")
        is_plain = word in (*OPENERS, "eval", "clear", "clearvars", "global") or targets(statement)
        return bool(is_plain) or is_harmless(statement) or self.only_shows(statement)

    def _put(self, name: Value, value: Value) -> Value:
        name = self.parameters[parameter_position(self.parameters, name)]
        with self.sharing():
            self._absorb()
            self.state.assign(name, v.known(value).item())
            self.base[name] = v.scalar(self.state.parameters[name])
            self.refresh()
        return value

    def _put_sd(self, name: Value, value: Value) -> Value:
        if as_text(name) not in self.state.levels:
            raise Unsupported(f"'{as_text(name)}' is not a shock")
        at = self.state.model.shocks.index(as_text(name))
        with self.sharing():
            self._absorb()
            self.state.covariance = np.array(self.state.covariance)
            self.state.covariance[at, at] = v.known(value).item() ** 2
            self.refresh()
        return value

    def _get(self, name: Value) -> Value:
        with self.sharing():
            self._absorb()
        name = self.parameters[parameter_position(self.parameters, name)]
        return v.scalar(self.state.parameters[name])
