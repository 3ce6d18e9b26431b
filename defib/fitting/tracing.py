"""Record the arithmetic of a Python right-hand side, so that it can be compiled."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

#: A right-hand side f(t, y, p), which gives one rate for each state.
Rates = Callable[[Any, Any, Any], Iterable[Any]]

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "pow": "**"}
_FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt"),
    *("sin", "cos", "tan", "arctan", "sinh", "cosh", "tanh"),
)
_MOST_OPERATIONS = 5000  # longer code compiles for longer than a fit takes
_REFUSED = "refused"


class Constants:
    """A model's parameters, as `p.name` or `p["name"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise TypeError("parameters go by name, as in p.name, and not by position")
        return getattr(self, name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"no parameter '{name}'; there are {', '.join(self.__dict__)}")


class _Term:
    """A stand-in for a number. NumPy's functions call its methods of the same name."""

    def __init__(self, code: str, lines: list[str]) -> None:
        self.code, self.lines = code, lines

    def then(self, expression: str) -> "_Term":
        if len(self.lines) > _MOST_OPERATIONS:
            self.refuse()
        self.lines.append(f"x{len(self.lines)} = {expression}")
        return _Term(f"x{len(self.lines) - 1}", self.lines)

    def __neg__(self) -> "_Term":
        return self.then(f"-{self.code}")

    def __pos__(self) -> "_Term":
        return self

    def __abs__(self) -> "_Term":
        return self.then(f"abs({self.code})")

    def refuse(self, *_: object) -> NoReturn:
        """Leave a mark too: the function may catch the error, and go on with a made-up value."""
        self.lines.append(_REFUSED)
        raise TypeError("this cannot be recorded")

    __bool__ = __float__ = __int__ = __lt__ = __le__ = __gt__ = __ge__ = refuse

    def __eq__(self, other: object) -> bool:
        self.refuse()


def _code(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, _Term):
        return value.code
    if not isinstance(value, Real) or not math.isfinite(value):
        raise TypeError(f"{value!r} is not a finite number")
    return f"({float(value)!r})"


def _binary(symbol: str, reflected: bool) -> Callable[[_Term, Any], Any]:
    def apply(term: _Term, other: Any) -> Any:
        if not isinstance(other, _Term | Real):
            return NotImplemented
        if reflected:
            return term.then(f"{_code(other)} {symbol} {term.code}")
        whole_power = symbol == "**" and isinstance(other, int)
        return term.then(f"{term.code} {symbol} {other if whole_power else _code(other)}")

    return apply


def _unary(name: str) -> Callable[[_Term], _Term]:
    return lambda term: term.then(f"np.{name}({term.code})")


for _name, _symbol in _OPERATORS.items():
    setattr(_Term, f"__{_name}__", _binary(_symbol, reflected=False))
    setattr(_Term, f"__r{_name}__", _binary(_symbol, reflected=True))
for _name in _FUNCTIONS:
    setattr(_Term, _name, _unary(_name))


def trace(rates: Rates, states: int, parameters: Sequence[str]) -> list[str] | None:
    """Statements that fill `out` from `t`, `y` and `p`; None if `rates` is not plain arithmetic."""
    lines: list[str] = []
    y = np.empty(states, dtype=object)
    y[:] = [_Term(f"y[{index}]", lines) for index in range(states)]
    p = Constants({name: _Term(f"p[{index}]", lines) for index, name in enumerate(parameters)})
    try:
        results = [_code(rate) for rate in np.array(rates(_Term("t", lines), y, p), object).ravel()]
    except Exception:  # whatever cannot be recorded still runs as Python
        return None
    if len(results) != states or _REFUSED in lines:
        return None
    return lines + [f"out[{index}] = {result}" for index, result in enumerate(results)]
