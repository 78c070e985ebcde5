"""Evaluate macro expressions from their parse trees, within a budget of work."""

import functools
import math
from collections.abc import Iterator, MutableMapping
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken

from zlbest.model.dynare.macros import values
from zlbest.model.dynare.macros.values import Array, MacroError, Value, is_true
from zlbest.model.limits import MAX_MACRO_STEPS

Names = MutableMapping[str, Value]
_MAX_DEPTH = 120  # of operators and calls together; each takes up to four of Python's frames


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["value", "definition", "loop"])


@functools.lru_cache(maxsize=1024)
def parse(text: str, rule: str) -> Tree:
    try:
        return _parser().parse(text, start=rule)
    except UnexpectedInput as problem:
        if isinstance(problem, UnexpectedCharacters):
            hint = "; macro strings take double quotes" if problem.char == "'" else ""
            cause = f"unexpected character {problem.char!r}{hint}"
        elif isinstance(problem, UnexpectedToken) and problem.token.type != "$END":
            cause = f"unexpected {problem.token.value!r}"
        else:
            cause = "it ends too early"
        raise MacroError(f"syntax error in a macro expression: {cause}") from None


class Evaluator:
    """The macro variables and functions defined so far."""

    def __init__(self) -> None:
        self.names: Names = {}
        self.functions: dict[str, tuple[list[str], Tree]] = {}
        self.asked: set[str] = set()
        self._steps = self._depth = 0

    def spend(self, steps: int = 1) -> None:
        self._steps += steps
        if self._steps > MAX_MACRO_STEPS:
            raise MacroError(f"the macros take more than the limit of {MAX_MACRO_STEPS:,} steps")

    def is_defined(self, name: str) -> bool:
        self.asked.add(name)
        return name in self.names or name in self.functions

    def value(self, text: str) -> Value:
        return self._evaluate(parse(text, "value").children[0], self.names)

    def define(self, text: str) -> None:
        tree = parse(text, "definition")
        parts: list[Any] = tree.children
        if tree.data == "function":
            self.functions[str(parts[0])] = [*map(str, parts[1:-1])], parts[-1]
        else:
            self.names[str(parts[0])] = self._evaluate(parts[1], self.names) if parts[1:] else 1.0

    def loop(self, text: str) -> Iterator[Value]:
        """Set the loop's variables to each item in turn."""
        return self._loop(parse(text, "loop").children, self.names)

    def _loop(self, parts: list[Any], names: Names) -> Iterator[Value]:
        header, *condition = parts
        if header.data != "member":
            raise MacroError("a macro loop is written `NAME in ARRAY`")
        target, source = header.children
        targets = target.children if target.data == "tuple" else [target]
        if any(item.data != "name" for item in targets):
            raise MacroError("a macro loop needs a name, or a tuple of names, before `in`")
        items = self._evaluate(source, names)
        if not isinstance(items, Array):
            raise MacroError(f"a macro loop runs over an array, not a {values.kind(items)}")
        for item in items:
            self.spend()
            given = item if target.data == "tuple" else (item,)
            if type(given) is not tuple or len(given) != len(targets):
                raise MacroError(f"each item of this loop must be a tuple of {len(targets)}")
            names.update({str(t.children[0]): x for t, x in zip(targets, given, strict=True)})
            if not condition or is_true(self._evaluate(condition[0], names)):
                yield item

    def _evaluate(self, tree: Any, names: Names) -> Value:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise MacroError(f"the macro expression is nested more than {_MAX_DEPTH} deep")
        try:
            result = self._node(tree, names)
        except (ArithmeticError, ValueError):
            result = math.nan
        if isinstance(result, float) and not math.isfinite(result):
            raise MacroError("this macro expression has no finite value")
        self._depth -= 1
        self.spend(1 if tree.data == "name" else 1 + values.weigh(result) // 4)
        return result

    def _node(self, tree: Tree, names: Names) -> Value:
        token = next((str(child) for child in tree.children if isinstance(child, Token)), "")
        trees: list[Any] = [child for child in tree.children if isinstance(child, Tree)]
        parts = (self._evaluate(child, names) for child in trees)
        match tree.data:
            case "number":
                return float(token.lower().replace("d", "e"))
            case "string":
                return token[1:-1]
            case "name" if token.lower() in ("true", "false"):
                return token.lower() == "true"
            case "name" if token not in names:
                raise MacroError(f"the macro variable '{token}' is not defined")
            case "name":
                self.asked.add(token)
                return names[token]
            case "either":
                return any(map(is_true, parts))
            case "both":
                return all(map(is_true, parts))
            case "selection":
                return Array(self._loop(trees, names))
            case "comprehension":  # as in Dynare, its variable keeps the last value afterwards
                rounds = self._loop(trees[1].children, names)
                return Array(self._evaluate(trees[0], names) for _ in rounds)
            case "call" if token == "defined" and [item.data for item in trees] == ["name"]:
                return self.is_defined(trees[0].children[0]) or trees[0].children[0] in names
            case "call" if token in self.functions:
                return self._call(token, list(parts))
            case "index":
                return values.select(next(parts), list(parts))
        return self._apply(str(tree.data), token, list(parts))

    def _call(self, name: str, arguments: list[Value]) -> Value:
        formals, body = self.functions[name]
        if len(formals) != len(arguments):
            raise MacroError(f"the macro function '{name}' takes {len(formals)} argument(s)")
        return self._evaluate(body, {**self.names, **dict(zip(formals, arguments, strict=True))})

    def _apply(self, rule: str, token: str, parts: list[Value]) -> Value:
        self.spend(sum(map(values.weigh, parts)) // 4)
        match rule:
            case "array":
                return Array(parts)
            case "tuple":
                return tuple(parts)
            case "range":
                return values.span(*parts)
            case "unary":
                return values.unary(token, parts[0])
            case "binary":
                return values.binary(token, *parts)
            case "call":
                return values.built_in(token, parts)
        if not isinstance(parts[1], tuple):
            raise MacroError(f"`in` needs an array or a tuple, not a {values.kind(parts[1])}")
        return any(values.binary("==", parts[0], item) for item in parts[1])
