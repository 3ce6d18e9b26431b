import numpy as np
import pytest
import sympy

from defib.base.errors import DefibError
from defib.base.forms import Form
from defib.geometry.slab import slab
from defib.kernels.compiler import load_library
from defib.kernels.printer import Hoister
from defib.simulation.discretisation import Discretisation

x, y, z, a, b = sympy.symbols("x y z a b")


def test_compiled_functions_match_numpys():
    operators = Discretisation(slab((1, 1), (40, 40))).operators(np.eye(2), 0.1, {"a": 3.0})
    form = Form((sympy.exp(x), sympy.tanh(x / a), sympy.log(1 + x**2) / (a + x**4) ** 2))
    values = np.random.default_rng(0).normal(size=operators.size) * np.geomspace(1e-3, 200, 1681)
    results = operators.compile(form)({"x": values})
    np.testing.assert_allclose(results[0], np.exp(values), rtol=1e-15)
    np.testing.assert_allclose(results[1], np.tanh(values / 3), atol=5e-16)
    np.testing.assert_allclose(results[2], np.log1p(values**2) / (3 + values**4) ** 2, atol=1e-16)


@pytest.mark.parametrize("seed", range(20))
def test_rewriting_keeps_an_expressions_value(seed):
    rng = np.random.default_rng(seed)
    atoms = [x, y, z, a, b, 1 / a, sympy.Integer(2), x + b, y - z, 1 / (3 + y) if seed % 3 else x]
    expression = sum(sympy.Mul(*rng.choice(atoms, rng.integers(1, 5))) for _ in range(6))
    hoister = Hoister({"a", "b"})
    rewritten = hoister(expression)
    assert not rewritten.free_symbols & {a, b}
    restored = rewritten.xreplace({symbol: part for part, symbol in hoister.hoisted.items()})
    point = dict(zip((x, y, z, a, b), rng.uniform(0.5, 2, 5), strict=True))
    assert float(restored.xreplace(point)) == pytest.approx(float(expression.xreplace(point)))


def test_compiled_code_is_cached(tmp_path, monkeypatch):
    monkeypatch.setenv("DEFIB_CACHE", str(tmp_path))
    source = "KERNEL(seven) { return 7; }"
    load_library.__wrapped__(source)
    monkeypatch.setattr("shutil.which", lambda name: None)  # CC may be a whole path
    assert load_library.__wrapped__(source).seven
    with pytest.raises(DefibError, match="no C compiler"):
        load_library.__wrapped__(source + " ")
