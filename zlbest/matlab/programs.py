"""MATLAB beyond a plain script: functions, `eval` of built text, and searches for a root.

All of it is worked out on the parse tree, as in `workspace`. Nothing reaches MATLAB or Python.
"""

import functools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, Protocol

import numpy as np
from lark import Tree

from zlbest.matlab import values as v
from zlbest.matlab.files import mat_variables, text_numbers
from zlbest.matlab.roots import FINDERS
from zlbest.matlab.syntax import MatlabStatement, parse
from zlbest.matlab.text import TEXT_FUNCTIONS, as_text
from zlbest.matlab.values import Unsupported, Value
from zlbest.matlab.workspace import Unknown, Workspace

MAX_CALL_DEPTH = 12
# With workspace.MAX_WORK, this allows 100,000 statements and calls: a few seconds.
_STATEMENT_COST = 400
# What a function or script can do to Dynare's structures, or to other global variables.
_SIDE_EFFECTS = re.compile(
    r"(?s:\bglobal\b.*\b(M_|oo_|options_)\b[\w.]*(\([^=\n]*\))?\s*=(?!=))|\bglobal\b[^;\n]*?"
    r"\s(?!(M|oo|options|estim_params|bayestopt|dataset)_\b)[A-Za-z]|\bset_(shock_stderr|all)_"
    r"|(?m:^\s*(steady|dynare|perfect_foresight_\w+|dynare_estimation)\b(?!\s*=))"
)
_QUOTED = re.compile(r"""(?<![\w)\]}.'])'[^'\n]*'|"[^"\n]*\"""")
_NOTHING = np.zeros((0, 0))

parsed = functools.lru_cache(maxsize=4096)(parse)


class Files(Protocol):
    """Where a program's other files come from. Each method gives None for an absent file."""

    def content(self, name: str) -> bytes | None: ...
    def text(self, name: str) -> str | None: ...


class Stopped(Exception):
    """The program called `error`."""


class _Return(Exception):
    pass


class _Break(Exception):
    pass


class _Continue(Exception):
    pass


_JUMPS = {"return": _Return, "break": _Break, "continue": _Continue}


@dataclass(frozen=True)
class Function:
    """A function written in MATLAB, with the names of its arguments and results."""

    name: str
    inputs: list[str]
    outputs: list[str]
    body: list[MatlabStatement]
    origin: str


@dataclass(frozen=True)
class Handle:
    """The value of `@name` or `@(x) ...`."""

    call: Callable[..., Value]


class Interpreter(Workspace):
    """A workspace that also follows functions and scripts, which it finds in `files`."""

    def __init__(
        self,
        origin: str,
        files: Files,
        functions: Mapping[str, Callable[..., Value]] | None = None,
    ) -> None:
        own: dict[str, Callable[..., Value]] = {"eval": self._eval, "error": self._error}
        own |= {"feval": self._apply, "exist": self._exist}
        # Options only tune a search, and the toolbox decides only which search is called.
        own |= dict.fromkeys(("optimset", "optimoptions"), lambda *_: {})
        own |= dict.fromkeys(("user_has_matlab_license", "user_has_octave_forge_package"), _yes)
        own["isoctave"] = lambda: ~_yes()
        super().__init__(origin, None, {}, {**TEXT_FUNCTIONS, **own, **(functions or {})}, True)
        self.files, self.base = files, self.variables
        self.defined: dict[str, Function] = {}
        self._shared: set[str] = set()  # the global variables of the function that is running
        self._globals: dict[str, Value] = {}  # those that the base workspace has not declared
        self._in_base = {"M_", "oo_", "options_"}
        self._depth = self._line = 0

    def define(self, statements: Iterable[MatlabStatement], origin: str) -> list[Function]:
        """Note the functions among `statements`, which come from the file `origin`."""
        found = []
        for statement in statements:
            if statement.kind == "function":
                outputs, _, call = statement.text.removeprefix("function").rpartition("=")
                name, *inputs = re.findall(r"\w+|~", call) or [""]
                names = re.findall(r"\w+", outputs)
                found.append(Function(name, inputs, names, statement.body, origin))
        for function in found:
            # The local functions of all files share one table here.
            other = self.defined.get(function.name, function)
            v.refuse_if(other.origin != origin, f"two files define a function '{function.name}'")
            self.defined[function.name] = function
        return found

    def run(self, statements: Iterable[MatlabStatement]) -> None:
        """Execute `statements` in turn, as far as a `return` among them."""
        with suppress(_Return, _Break, _Continue):
            self._block([item for item in statements if item.kind != "function"])

    def call(self, function: Function, arguments: Sequence[Value]) -> list[Value]:
        """The results of `function` for `arguments`; one that it did not set is `Unknown`."""
        variables = dict(zip(function.inputs, arguments, strict=False))
        variables["nargin"] = v.scalar(len(arguments))
        with self.sharing(), self._frame(variables, function.origin):
            self.run(function.body)
            unset = f"{function.origin} gives no value to '{{}}'."
            results = [self.variables.get(n, Unknown(unset.format(n))) for n in function.outputs]
            self._publish()
        return results

    @contextmanager
    def sharing(self) -> Iterator[None]:
        """Inside the block others see the running function's global variables, and may set them."""
        if not v.LOOSE.get():
            self._publish()
        yield
        if not v.LOOSE.get():
            self.variables |= {n: self._home(n)[n] for n in self._shared if n in self._home(n)}

    def _home(self, name: str) -> dict[str, Value]:
        return self.base if name in self._in_base or v.LOOSE.get() else self._globals

    def _publish(self) -> None:
        for name in self._shared & self.variables.keys():
            self._home(name)[name] = self.variables[name]

    def reach(self, text: str, direct: bool = True, seen: frozenset[str] = frozenset()) -> str:
        """A word in `text`, or in the files that it calls, by which it could change any variable.

        Without `direct`, only those files are searched.
        """
        if (found := super().reach(text) if direct else "") or v.LOOSE.get():
            return found
        names = set(re.findall(r"(?<![\w.])[A-Za-z]\w*", _QUOTED.sub(_handle, text))) - seen
        for name in sorted(names - self.variables.keys()):
            body = self._body(name) or ""
            if body and (_SIDE_EFFECTS.search(body) or self.reach(body, True, seen | names)):
                return name
        return ""

    def _body(self, name: str) -> str | None:
        """The text of a function or script, without its comments."""
        if (text := self.files.text(f"{name}.m")) is not None:
            return re.sub(r"(?m)^\s*[%#].*", "", text)
        function = self.defined.get(name)
        return "\n".join(item.text for item in _flat(function.body)) if function else None

    @contextmanager
    def _frame(self, variables: dict[str, Value], origin: str) -> Iterator[None]:
        if self._depth >= MAX_CALL_DEPTH:
            raise Unsupported(f"calls are nested more than {MAX_CALL_DEPTH} deep")
        self._charge(_STATEMENT_COST)
        outer = self.variables, self.origin, self._shared, self._depth
        if variables is not self.variables:
            self._shared = set()
        self.variables, self.origin, self._depth = variables, origin, self._depth + 1
        try:
            yield
        finally:
            self.variables, self.origin, self._shared, self._depth = outer

    def _execute(self, statement: MatlabStatement) -> None:
        self._charge(_STATEMENT_COST)
        tree, self._line = statement.tree, statement.line
        if statement.text in _JUMPS:
            raise _JUMPS[statement.text]
        if statement.kind == "try":
            # What cannot be worked out here is no error in MATLAB, so `catch` must not hide it.
            ends = [k for k, item in enumerate(statement.body) if re.match(r"catch\b", item.text)]
            self._block(statement.body[: min(ends, default=None)])
        elif statement.kind in ("for", "while") and tree is not None:
            with suppress(_Break):
                for _ in self._rounds(statement.kind, tree):
                    self._charge(_STATEMENT_COST)
                    with suppress(_Continue):
                        self._block(statement.body)
        elif statement.kind == "switch" and tree is not None:
            self._block(self._case(self.evaluate(tree), statement.body))
        elif statement.kind == "expression" and tree is not None and self._is_eval(tree):
            statements = parsed(as_text(*self._items(parts(tree)[1])), self.origin, self._line)
            with self._frame(self.variables, self.origin):
                self._block(statements)
        elif statement.kind != "expression" or not self._script(statement.text):
            super()._execute(statement)

    def _is_eval(self, tree: Tree) -> bool:
        return tree.data == "call" and parts(parts(tree)[0]) == ["eval"]

    def _rounds(self, kind: str, tree: Tree) -> Iterator[None]:
        if kind == "while":
            while self._holds(tree):
                yield
        else:
            yield from self._columns(*parts(tree))

    def _case(self, value: Value, body: list[MatlabStatement]) -> list[MatlabStatement]:
        starts = [k for k, item in enumerate(body) if item.kind in ("case", "otherwise")]
        for start, end in zip(starts, [*starts[1:], len(body)], strict=False):
            if body[start].kind == "case":
                if (tree := body[start].tree) is None:
                    raise Unsupported(f"{body[start].text[:60]!r} is not plain arithmetic")
                label = self.evaluate(tree)
                labels = label.items.flat if isinstance(label, v.Cells) else [label]
                if not any(np.array_equal(_plain(value), _plain(item)) for item in labels):
                    continue
            return body[start + 1 : end]
        return []

    def _script(self, name: str) -> bool:
        """Work through the script of this name, if there is one."""
        if not name.isidentifier() or name in self.variables or name in self.functions:
            return False
        statements = self._source(name)
        if statements is None or name in self.defined:
            return False
        with self._frame(self.variables, f"{name}.m"):
            self.run(statements)
        return True

    def _source(self, name: str) -> list[MatlabStatement] | None:
        if name in self.defined or (text := self.files.text(f"{name}.m")) is None:
            return None
        statements = parsed(text, f"{name}.m")
        functions = self.define(statements, f"{name}.m")
        if functions and statements[0].kind == "function":
            self.defined[name] = functions[0]  # the file's name counts, not the header's
        return statements

    def _command(self, name: str, *words: str) -> None:
        if name != "global":
            super()._command(name, *words)
            return
        unset = {n: Unknown(f"the global variable '{n}' is set elsewhere.") for n in words}
        if self.variables is not self.base:
            self.variables |= {n: self._home(n).get(n, unset[n]) for n in words}
            self._shared.update(words)
        elif not v.LOOSE.get():
            self.base |= {n: self._globals.pop(n) for n in words if n in self._globals}
            self._in_base.update(words)

    def _read(self, file: str, *wanted: str) -> Value:
        file = file.replace("\\", "/")
        names = [file] if PurePosixPath(file).suffix else [f"{file}.mat", file]
        for name in names:
            if (content := self.files.content(name)) is not None:
                break
        else:
            raise Unsupported(f"there is no file '{names[0]}' beside the model")
        if not name.lower().endswith(".mat"):
            return self._charged(text_numbers(content, name))
        found = _mat_variables(content, name)
        if absent := [item for item in wanted if item not in found]:
            raise Unsupported(f"{name} has no variable '{absent[0]}'")
        return self._loaded({item: found[item] for item in wanted or found}, name)

    def _assignment(self, target: Tree, source: Tree) -> None:
        callee = parts(source)[0] if source.data == "call" else source
        name = parts(callee)[0] if callee.data == "name" else ""
        if target.data != "matrix" or not name or not self._gives_several(name):
            return super()._assignment(target, source)
        results = self._results(name, self._items(parts(source)[1]) if callee != source else [])
        targets = parts(parts(target)[0])
        results += [Unknown(f"'{name}' gives fewer results.")] * len(targets)
        for item, value in zip(targets, results, strict=False):
            self.assign(item, value)
        return None

    def _gives_several(self, name: str) -> bool:
        # A file beside the model comes before any function of MATLAB's or Dynare's.
        if name in self.variables or (name in self.functions and v.LOOSE.get()):
            return False
        self._source(name)
        return name in FINDERS or name in self.defined

    def _results(self, name: str, arguments: list[Value]) -> list[Value]:
        if name in self.defined:
            return self.call(self.defined[name], arguments)
        function, *others = arguments
        return FINDERS[name](functools.partial(self._apply, function), *others)

    def _function(self, name: str) -> Callable[..., Value]:
        if not self._gives_several(name):
            return super()._function(name)
        return lambda *arguments: [*self._results(name, [*arguments]), _NOTHING][0]

    def _apply(self, function: Value, *arguments: Value) -> Value:
        call = function.call if isinstance(function, Handle) else self._function(as_text(function))
        if isinstance(value := call(*arguments), Unknown):
            raise Unsupported(value.reason)
        return value

    def _value(self, tree: Tree) -> Value:
        if tree.data == "handle":
            return Handle(self._function(parts(tree)[0]))
        if tree.data == "anonymous":
            return self._closure(*parts(tree))
        named = tree.data == "call" and (callee := parts(tree)[0]).data == "name"
        if named and isinstance(handle := self.variables.get(parts(callee)[0]), Handle):
            return handle.call(*self._items(parts(tree)[1]))
        return super()._value(tree)

    def _closure(self, inputs: Tree, body: Tree) -> Handle:
        names, captured = [str(parts(item)[0]) for item in parts(inputs)], dict(self.variables)

        def call(*arguments: Value) -> Value:
            with self._frame(captured | dict(zip(names, arguments, strict=True)), self.origin):
                return self.evaluate(body)

        return Handle(call)

    def _eval(self, text: Value) -> Value:
        statements = parsed(as_text(text), self.origin, self._line)
        with self._frame(self.variables, self.origin):
            if len(statements) != 1 or (tree := statements[0].tree) is None:
                raise Unsupported("this `eval` is not one expression")
            return self.evaluate(tree)

    def _exist(self, name: Value, kind: Value = None) -> np.ndarray:
        v.refuse_if(isinstance(self.variables.get(name), Unknown), f"'{name}' may not exist")
        v.refuse_if(name in self.variables and kind not in (None, "var"), "this is no variable")
        if as_text(name) not in self.variables and kind != "var":
            raise Unsupported(f"whether '{name}' exists depends on the computer")
        return v.scalar(float(name in self.variables))

    def _error(self, message: Value = "", *_: Value) -> None:
        raise Stopped(f"{self.origin}, line {self._line}: it stops with the error {message!r}")


_mat_variables = functools.lru_cache(maxsize=4)(mat_variables)


def parts(tree: Tree) -> list[Any]:
    """The children of a node."""
    return tree.children


def _handle(text: re.Match[str]) -> str:
    """Text that is one name may be that of a function to call."""
    return text[0][1:-1] if text[0][1:-1].isidentifier() else ""


def _flat(statements: list[MatlabStatement]) -> Iterator[MatlabStatement]:
    for statement in statements:
        yield statement
        yield from _flat(statement.body + statement.otherwise)


def _plain(value: Value) -> Any:
    return value if isinstance(value, str) else v.known(value)


def _yes(*_: Value) -> np.ndarray:
    return np.full((1, 1), True)
