"""Work out the values that MATLAB statements would leave. No MATLAB or Python code is run."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from lark import Tree

from zlbest.errors import InputError
from zlbest.matlab import values as v
from zlbest.matlab.files import read_mat, read_numbers
from zlbest.matlab.functions import FUNCTIONS, extents
from zlbest.matlab.syntax import MatlabStatement, unquote
from zlbest.matlab.tokens import table_rows
from zlbest.matlab.values import Cells, Unsupported, Value

# Work is counted in numbers produced, which bounds memory at 400 MB. Each term and each formula is
# charged more, which bounds time at a few seconds.
MAX_WORK = 50_000_000
_UNKNOWN = "a value is needed that is unknown, because of this. "
_TERM_COST, _FORMULA_COST = 100, 1000

# These print, draw or write files, and change no variable.
_OUTPUT = """addpath area axis bar box clc clf close disp display drawnow figure format fprintf grid
hist hold legend more orient pause plot print save saveas set sgtitle subplot tic title toc warning
xlabel xlim ylabel ylim"""
HARMLESS = frozenset(_OUTPUT.split())
# These may change any variable, so a statement that names one is never passed over.
_FAR_REACHING = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval|run|set_param_value)\b")
_DOUBLED = re.compile(r"[^'\"%#]*?(--|\+\+)")


@dataclass(frozen=True)
class Unknown:
    """Stands for a variable whose value could not be worked out; `reason` names the line."""

    reason: str


class _Located(InputError):
    """An error that already names its file and line."""


class Workspace:
    """The variables that a MATLAB script has set so far.

    Parameters
    ----------
    origin
        The name of the file, for messages.
    folder
        Where `load` looks for files. With None it is refused.
    variables
        The variables at the start; see `zlbest.matlab.values` for their types.
    functions
        Further functions by name, which take and return such values.
    patient
        If true, an assignment that cannot be worked out leaves its variable `Unknown`, which is
        an error only when that variable is used.
    """

    def __init__(
        self,
        origin: str,
        folder: Path | None = None,
        variables: Mapping[str, Value] | None = None,
        functions: Mapping[str, Callable[..., Value]] | None = None,
        patient: bool = False,
    ) -> None:
        self.origin, self.folder, self.patient = origin, folder, patient
        self.variables: dict[str, Value] = dict(variables or {})
        self.functions = {**FUNCTIONS, "load": self._read, **(functions or {})}
        self._ends: list[int] = []
        self._work = 0

    def run(self, statements: Iterable[MatlabStatement]) -> None:
        """Execute `statements` in turn, as far as a `return` among them."""
        for statement in statements:
            if statement.text == "return":
                return
            self.execute(statement)

    def execute(self, statement: MatlabStatement) -> None:
        """Apply one `statement`, or raise an InputError that names its line."""
        try:
            with self.at(statement):
                self._execute(statement)
        except _Located as problem:
            targets = _assigned(statement) if self.patient else []
            if not targets or self._work > MAX_WORK or self.reach(statement.text):
                raise
            self.variables |= dict.fromkeys(targets, Unknown(str(problem)))

    def reach(self, text: str) -> str:
        """A word in `text` by which it could change any variable, or "" if there is none."""
        return found[0] if (found := _FAR_REACHING.search(text)) else ""

    @contextmanager
    def at(self, statement: MatlabStatement) -> Iterator[None]:
        """Turn any failure inside the block into an InputError at the line of `statement`."""
        try:
            is_doubled = statement.tree is not None and _DOUBLED.match(statement.text)
            v.refuse_if(bool(is_doubled), "Octave reads -- and ++ as steps of one; add a space")
            with np.errstate(all="ignore"):
                yield
        except _Located:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as problem:
            cause = f"cannot work out {statement.text[:60]!r}"
            if isinstance(problem, InputError):
                cause = str(problem).rstrip(".")
            raise _Located(f"{self.origin}, line {statement.line}: {cause}.") from None

    def _execute(self, statement: MatlabStatement) -> None:
        self._charge(_TERM_COST)
        tree = statement.tree
        first = re.match(r"\w*", statement.text)[0]  # type: ignore[index]
        if statement.kind == "command":
            self._command(*statement.words)
        elif statement.kind in ("expression", "unreadable") and first in HARMLESS:
            if self.reach(statement.text):
                raise Unsupported(f"this '{first}' may change variables")
        elif tree is None or statement.kind not in ("assignment", "expression", "if", "for"):
            raise Unsupported(f"{statement.text[:60]!r} is MATLAB that is not plain arithmetic")
        elif statement.kind == "if":
            self._block(statement.body if self._holds(tree) else statement.otherwise)
        elif statement.kind == "for":
            target, items = _parts(tree)
            for _ in self._columns(target, items):
                self._charge(_TERM_COST)
                self._block(statement.body)
        elif statement.kind == "assignment":
            self._assignment(*_parts(tree))
        elif first in ("load", "clear", "clearvars") and tree.data in ("call", "name"):
            words = self._items(_parts(tree)[1]) if tree.data == "call" else []
            self._command(first, *words)
        else:
            self.evaluate(tree)

    def _columns(self, target: Tree, items: Tree) -> Iterator[None]:
        """Set a loop's variable to each column in turn. With none, it is left empty."""
        array = v.matrix(self.evaluate(items))
        if not (array.size or v.LOOSE.get()):
            self.assign(target, Unknown("a loop that never ran has left its variable empty."))
            v.refuse_if(array.shape[1], "a loop runs over columns that are empty")
        for column in array.T:
            self.assign(target, column.reshape(-1, 1))
            yield

    def _assignment(self, target: Tree, source: Tree) -> None:
        value = self.evaluate(source)
        is_deletion = target.data == "call" and getattr(value, "shape", None) == (0, 0)
        v.refuse_if(is_deletion and source.data not in ("matrix", "table"), "the value is empty")
        targets = _parts(_parts(target)[0]) if target.data == "matrix" else [target]
        if len(targets) == 2 and source.data == "call" and _parts(_parts(source)[0]) == ["size"]:
            for item, size in zip(targets, value.flat, strict=True):
                self.assign(item, v.scalar(size))
        else:
            self.assign(targets[0] if len(targets) == 1 else target, value)

    def _block(self, statements: list[MatlabStatement]) -> None:
        for statement in statements:
            self.execute(statement)

    def _command(self, name: str, *words: str) -> None:
        if name == "load":
            file, *wanted = (word for word in words if word not in ("-ascii", "-mat"))
            found = self._read(file, *wanted)
            self.variables |= found if isinstance(found, dict) else {Path(file).stem: found}
        elif name in ("clear", "clearvars") and all(word.isidentifier() for word in words):
            for word in list(self.variables) if words in ((), ("all",)) else words:
                self.variables.pop(word, None)
        elif name not in HARMLESS:
            raise Unsupported(f"the command '{name}' is not plain arithmetic")

    def _read(self, file: str, *wanted: str) -> Value:
        if self.folder is None:
            raise Unsupported(f"there is no folder to load '{file}' from")
        path = self.folder / file.replace("\\", "/")
        if not path.suffix and Path(f"{path}.mat").is_file():
            path = Path(f"{path}.mat")
        if path.suffix.lower() != ".mat":
            return self._charged(read_numbers(path))
        found = read_mat(path)
        if absent := [name for name in wanted if name not in found]:
            raise Unsupported(f"{path.name} has no variable '{absent[0]}'")
        return self._loaded({name: found[name] for name in wanted or found}, path.name)

    def _loaded(self, value: Any, file: str) -> Value:
        if isinstance(value, dict):
            return {name: self._loaded(item, file) for name, item in value.items()}
        if value is None or np.ndim(value) > 2:
            return Unknown(f"{file} holds it in a form that is not read.")
        if isinstance(value, np.ndarray) and value.dtype == object:
            return Cells(np.frompyfunc(lambda item: self._loaded(item, file), 1, 1)(value))
        return self._charged(value)

    def _charge(self, work: int) -> None:
        self._work += work
        if self._work > MAX_WORK:
            raise Unsupported("the file does more arithmetic than the limit allows")

    def _charged(self, value: Value) -> Value:
        formulas = isinstance(value, np.ndarray) and value.dtype == object
        self._charge(_TERM_COST + math.prod(extents(value)) * (_FORMULA_COST if formulas else 1))
        return value

    def _holds(self, condition: Tree) -> bool:
        value = v.truth(self.evaluate(condition))
        return bool(value.size and value.all())

    def evaluate(self, tree: Tree) -> Value:
        """The value of the expression `tree`. Call it inside `at`, which locates its errors."""
        value = self._value(tree)
        if isinstance(value, Unknown):
            # Of a chain of unknown values, only the first cause tells the user what to change.
            raise Unsupported(_UNKNOWN + value.reason.rpartition(_UNKNOWN)[2])
        return self._charged(value)

    def _value(self, tree: Tree) -> Value:
        parts = _parts(tree)
        match str(tree.data):
            case "number":
                return np.full((1, 1), float(re.sub("[dD]", "e", parts[0])))
            case "text":
                return unquote(parts[0])
            case "table":
                rows = table_rows(parts[0])
                if len(set(map(len, rows))) > 1:
                    odd = next(k for k, row in enumerate(rows) if len(row) != len(rows[0]))
                    raise Unsupported(
                        f"row {odd + 1} of the matrix has {len(rows[odd])} numbers, "
                        f"and its first row {len(rows[0])}"
                    )
                return np.array(rows) if rows else np.zeros((0, 0))
            case "everything":
                return v.EVERYTHING
            case "name" if parts[0] == "end" and self._ends:
                return v.scalar(self._ends[-1])
            case "name" if parts[0] in self.variables:
                return self.variables[parts[0]]
            case "name":
                return self._function(parts[0])()
            case "binary" if parts[1] == "&&":
                return np.full((1, 1), self._holds(parts[0]) and self._holds(parts[2]))
            case "binary" if parts[1] == "||":
                return np.full((1, 1), self._holds(parts[0]) or self._holds(parts[2]))
            case "binary":
                return v.binary(self.evaluate(parts[0]), str(parts[1]), self.evaluate(parts[2]))
            case "unary" if parts[0] in "+-":
                value = v.numbers(self.evaluate(parts[1]))
                return -value if parts[0] == "-" else value
            case "unary":
                return ~v.truth(self.evaluate(parts[1]))
            case "transpose":
                value = self.evaluate(parts[0])
                return Cells(value.items.T) if isinstance(value, Cells) else v.matrix(value).T
            case "range":
                first, *step, last = map(self.evaluate, parts)
                return v.span(first, step[0] if step else v.scalar(1), last)
            case "matrix":
                return v.join([v.join(self._items(row), 1) for row in parts], 0)
            case "cells":
                return v.join([v.join([*map(v.cell, self._items(row))], 1) for row in parts], 0)
            case "field" | "named_field":
                owner, name = self.evaluate(parts[0]), self._field(tree)
                if not isinstance(owner, dict) or name not in owner:
                    raise Unsupported(f"the field '{name}' has no value")
                return owner[name]
            case "call" if parts[0].data == "name" and _parts(parts[0])[0] not in self.variables:
                return self._function(_parts(parts[0])[0])(*self._items(parts[1]))
            case "call" | "content":
                owner = self.evaluate(parts[0])
                if isinstance(owner, Cells):
                    items = v.pick(owner.items, self._items(parts[1], owner))
                    return Cells(items) if tree.data == "call" else items.item()
                array = owner if isinstance(owner, np.ndarray) else v.numbers(owner)
                return v.tidy(v.pick(array, self._items(parts[1], owner)))
        raise Unsupported("function handles are not read")

    def _function(self, name: str) -> Callable[..., Value]:
        if self.folder is not None and (self.folder / f"{name}.m").is_file():
            v.refuse_if(True, f"'{name}' is a file beside this one, which a data file cannot call")
        if name not in self.functions:
            raise Unsupported(f"'{name}' has no value, and is not a function of plain arithmetic")
        return self.functions[name]

    def _field(self, tree: Tree) -> str:
        name = _parts(tree)[1]
        return str(name) if tree.data == "field" else str.strip(self.evaluate(name))

    def _items(self, tree: Tree, indexed: Value = None) -> list[Value]:
        """Arguments or elements; or the indices of `indexed`, in which `end` has a value."""
        items = _parts(tree)
        if indexed is None:
            return [self.evaluate(item) for item in items]
        sizes = extents(indexed) if len(items) > 1 else (math.prod(extents(indexed)),)
        found = []
        for item, size in zip(items, (*sizes, *[1] * len(items)), strict=False):
            self._ends.append(size)
            try:
                found.append(self.evaluate(item))
            finally:
                self._ends.pop()
        return found

    def assign(self, target: Tree, value: Value) -> None:
        """Give `value` to `target`: a name, a field, or some elements of a matrix."""
        parts = _parts(target)
        match str(target.data):
            case "name":
                self.variables[str(parts[0])] = value
            case "field" | "named_field":
                self.assign(parts[0], {**self._current(parts[0], {}), self._field(target): value})
            case "call":
                old = self._current(parts[0], np.zeros((0, 0), bool))
                value = v.matrix(value)
                new = v.replaced(v.matrix(old), self._items(parts[1], old), value)
                self.assign(parts[0], self._charged(v.tidy(new)))
            case _:
                raise Unsupported("only a name, a field or elements of a matrix can be assigned")

    def _current(self, target: Tree, default: Value) -> Value:
        parts = _parts(target)
        if target.data == "name" and parts[0] not in self.variables:
            return default
        if target.data == "field" and parts[1] not in self._current(parts[0], {}):
            return default
        return self.evaluate(target)


def _parts(tree: Tree) -> list[Any]:
    return tree.children


def _assigned(statement: MatlabStatement) -> list[str]:
    """The variables that an assignment changes."""
    if statement.kind != "assignment" or statement.tree is None:
        return []
    target = _parts(statement.tree)[0]
    targets = _parts(_parts(target)[0]) if target.data == "matrix" else [target]
    return [str(name) for item in targets for name in list(item.scan_values(bool))[:1]]
