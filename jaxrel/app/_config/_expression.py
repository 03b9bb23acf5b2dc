"""Arithmetic on named parameters, parsed here and never handed to Python's evaluator.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("**" | "^") signed]
atom    = number | name | function "(" sum ")" | "(" sum ")"
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NoReturn

from jaxrel.app._errors import InputError, number_hint, unknown

MAX_LENGTH = 10_000
MAX_DEPTH = 100
FUNCTIONS = ("exp", "expm1", "log", "log1p", "sqrt")
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")
_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "**": "power", "^": "power"}


@dataclass(frozen=True)
class Expression:
    """A formula in postfix order. A step is a number, a name, or an array function with its number of operands."""

    steps: tuple[float | str | tuple[str, int], ...]

    @property
    def names(self) -> list[str]:
        """The parameters that it uses."""
        return [step for step in self.steps if isinstance(step, str)]

    def evaluate(self, parameters: Mapping[str, Any], library: ModuleType) -> Any:
        """Its value by `numpy` or `jax.numpy`. All numbers are floats, so a huge power is inf at once."""
        stack: list[Any] = []
        for step in self.steps:
            if isinstance(step, tuple):
                function, operands = step
                stack[-operands:] = [getattr(library, function)(*stack[-operands:])]
            else:
                stack.append(parameters[step] if isinstance(step, str) else step)
        return stack[0]


def parse(text: str) -> Expression:
    """The Expression that the text spells, or an InputError."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"expected a formula of at most {MAX_LENGTH:,} characters")
    parser = _Parser(text)
    parser.sum(0)
    if parser.tokens:
        parser.fail("an operator (+ - * / **)")
    return Expression(tuple(parser.steps))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.findall(text)[::-1]
        self.steps: list[float | str | tuple[str, int]] = []

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens and self.tokens[-1] in wanted else None

    def fail(self, wanted: str) -> NoReturn:
        found = repr(self.tokens[-1]) if self.tokens else "the end"
        raise InputError(f"in {self.text!r:.80}: expected {wanted}, found {found}{number_hint(self.text)}")

    def sum(self, depth: int) -> None:
        self.product(depth)
        while operator := self.take("+", "-"):
            self.product(depth)
            self.steps.append((_OPERATORS[operator], 2))

    def product(self, depth: int) -> None:
        self.signed(depth)
        while operator := self.take("*", "/"):
            self.signed(depth)
            self.steps.append((_OPERATORS[operator], 2))

    def signed(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"expected a formula nested at most {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            self.signed(depth + 1)
            self.steps.append(("negative" if sign == "-" else "positive", 1))
            return
        self.atom(depth)
        if operator := self.take("**", "^"):
            self.signed(depth + 1)
            self.steps.append((_OPERATORS[operator], 2))

    def atom(self, depth: int) -> None:
        token = self.tokens[-1] if self.tokens else ""
        if self.take("("):
            self.bracketed(depth)
        elif _NUMBER.fullmatch(token):
            self.steps.append(float(self.tokens.pop()))
        elif not NAME.fullmatch(token):
            self.fail("a number, a parameter or '('")
        else:
            self.tokens.pop()
            if not self.take("("):
                self.steps.append(token)
                return
            if token not in FUNCTIONS:
                raise InputError(f"in {self.text!r:.80}: {unknown('function', token, FUNCTIONS)}")
            self.bracketed(depth)
            self.steps.append((token, 1))

    def bracketed(self, depth: int) -> None:
        self.sum(depth + 1)
        if not self.take(")"):
            self.fail("')'")
