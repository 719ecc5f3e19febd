"""SBML's MathML, as libSBML reads it, as expressions. Function definitions are written out."""

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import libsbml

from hybrid.errors import ModelError
from hybrid.formats.draft import ModelDraft, unsupported
from hybrid.formats.formula import added, apply, if_else, joined, minus, negated, over, times
from hybrid.model.expressions.tree import TIME, Expr, Op

Symbols = Callable[[str], Expr]

_CONSTANTS: dict[int, Expr] = {
    libsbml.AST_NAME_TIME: TIME,
    libsbml.AST_NAME_AVOGADRO: 6.02214179e23,  # the value that Level 3 fixes
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
}
_TRIGONOMETRY = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
# COPASI and others define these as stand-ins, and say what they mean in an annotation.
_STAND_INS = {"annotations/distribution": "a random draw", "annotations/symbols": "a special symbol"}


def _of(name: str) -> Callable[..., Expr]:
    return lambda *args: apply(name, *args)


def _chain(sign: str) -> Callable[..., Expr]:
    return lambda *args: joined("and", [apply(sign, *pair) for pair in pairwise(args)] or [1.0])


def _quotient(a: Expr, b: Expr) -> Expr:
    ratio = apply("/", a, b)
    return if_else(apply("<", ratio, 0.0), apply("ceil", ratio), apply("floor", ratio))


def _piecewise(*args: Expr) -> Expr:
    value = args[-1] if len(args) % 2 else math.nan
    for start in reversed(range(0, len(args) - 1, 2)):
        value = if_else(args[start + 1], args[start], value)
    return value


def _logarithm(base: Expr, x: Expr) -> Expr:
    return apply("log10", x) if base == 10.0 else over(apply("log", x), apply("log", base))


def _root(degree: Expr, x: Expr) -> Expr:
    if degree == 2.0:
        return apply("sqrt", x)
    exponent = over(1.0, degree)
    if isinstance(degree, float) and degree % 2 == 1:
        return if_else(apply("<", x, 0.0), negated(apply("^", negated(x), exponent)), apply("^", x, exponent))
    return apply("^", x, exponent)


def _factorial(n: Expr) -> Expr:
    if not (isinstance(n, float) and n % 1 == 0 and 0 <= n <= 170):
        raise unsupported("the factorial of anything but a whole number up to 170", "Write the product out.")
    return float(math.factorial(int(n)))


def _inverse(name: str) -> Callable[[Expr], Expr]:
    return lambda x: apply("a" + name, over(1.0, x))


def _reciprocal(name: str) -> Callable[[Expr], Expr]:
    return lambda x: over(1.0, apply(name, x))


_BY_NAME: dict[str, Callable[..., Expr]] = {
    "PLUS": added,
    "MINUS": lambda a, *b: minus(a, *b) if b else negated(a),
    "TIMES": times,
    "DIVIDE": over,
    "POWER": _of("^"),
    "FUNCTION_POWER": _of("^"),
    **{
        f"FUNCTION_{name.upper()}": _of(name)
        for name in ("abs", "exp", "floor", "min", "max", *_TRIGONOMETRY)
    },
    **{f"FUNCTION_ARC{name.upper()}": _of("a" + name) for name in _TRIGONOMETRY},
    **{f"FUNCTION_{name.upper()}": _reciprocal(of) for name, of in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{name.upper()}": _inverse(of) for name, of in _RECIPROCALS.items()},
    "FUNCTION_CEILING": _of("ceil"),
    "FUNCTION_LN": _of("log"),
    "FUNCTION_LOG": _logarithm,
    "FUNCTION_ROOT": _root,
    "FUNCTION_FACTORIAL": _factorial,
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: minus(a, times(b, _quotient(a, b))),
    **{f"RELATIONAL_{name}": _chain(sign) for name, sign in _RELATIONS.items()},
    "LOGICAL_NOT": _of("not"),
    "LOGICAL_AND": lambda *args: joined("and", list(args) or [1.0]),
    "LOGICAL_OR": lambda *args: joined("or", list(args) or [0.0]),
    "LOGICAL_XOR": lambda *args: apply("%", added(*(apply("!=", arg, 0.0) for arg in args)), 2.0),
    "LOGICAL_IMPLIES": lambda a, b: apply("or", apply("not", a), b),
}
_OPERATIONS = {getattr(libsbml, "AST_" + name): build for name, build in _BY_NAME.items()}
_REFUSED = {
    libsbml.AST_FUNCTION_DELAY: ("the delay function", "Use a chain of reactions, or an event with a delay."),
    libsbml.AST_FUNCTION_RATE_OF: ("the rateOf function", "Write out the rate that it stands for."),
}
_REPEATING = {libsbml.AST_FUNCTION_QUOTIENT, libsbml.AST_FUNCTION_REM, libsbml.AST_FUNCTION_ROOT}
_REPEATING |= {getattr(libsbml, "AST_RELATIONAL_" + name) for name in _RELATIONS}


class Mathml:
    def __init__(self, model: Any, draft: ModelDraft) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._draft = draft
        self._calling: list[str] = []

    def read(self, node: Any, symbols: Symbols) -> Expr:
        if node is None:
            raise ModelError("its <math> is missing. Give it one.")
        self._draft.spend(4)
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        if kind == libsbml.AST_NAME:
            return symbols(node.getName().strip())
        if kind in _REFUSED:
            raise unsupported(*_REFUSED[kind])
        if kind != libsbml.AST_FUNCTION and kind not in _OPERATIONS:
            raise unsupported(
                f"the MathML element {node.getName()!r:.40}", "Write it with SBML's core functions."
            )
        args = [self.read(child, symbols) for child in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._draft.counted(self._call(node.getName(), args))
        if not node.hasCorrectNumberArguments():
            name = node.getName() or node.getOperatorName()
            raise ModelError(f"<{name}> cannot take {len(args)} arguments. Correct the MathML.")
        value = _OPERATIONS[kind](*args)
        return self._draft.counted(value) if kind in _REPEATING and isinstance(value, Op) else value

    def _call(self, name: str, args: list[Expr]) -> Expr:
        function = self._functions.get(name)
        if function is None or function.getBody() is None:
            raise ModelError(f"the function {name!r:.80} has no definition. Give it one.")
        for mark, meaning in _STAND_INS.items():
            if mark in function.getAnnotationString():
                raise unsupported(
                    f"the function {name!r:.80}, which stands for {meaning},", "Write the model without it."
                )
        if name in self._calling or len(args) != function.getNumArguments():
            raise ModelError(
                f"the function {name!r:.80} calls itself, or has other arguments. Correct the call."
            )
        bound = {function.getArgument(position).getName(): arg for position, arg in enumerate(args)}
        self._calling.append(name)
        value = self.read(function.getBody(), lambda symbol: _argument(bound, symbol, name))
        self._calling.pop()
        return value


def _argument(bound: Mapping[str, Expr], symbol: str, function: str) -> Expr:
    if symbol not in bound:
        raise ModelError(
            f"the function {function!r:.80} reads {symbol!r:.80}, which is not its argument. Pass it."
        )
    return bound[symbol]


def _number(node: Any) -> float:
    value = float(node.getValue())
    # libSBML multiplies a mantissa by a power of ten, which can be off in the last digit.
    return float(f"{value:.15g}") if node.getType() == libsbml.AST_REAL_E else value


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum to the left, which is undone here without recursion."""
    later: list[Any] = []
    while True:
        children = [node.getChild(position) for position in range(node.getNumChildren())]
        if not children or not node.getType() == children[0].getType() == libsbml.AST_PLUS:
            return children + later[::-1]
        node = children[0]
        later += children[:0:-1]
