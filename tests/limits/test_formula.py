"""A formula gives what Python would, and takes nothing but its few operations."""

import pickle
import random
from contextlib import suppress

import numpy as np
import pytest
from sites import listed, plan, site

from gridkeel import InputError
from gridkeel.model.formula import Formula

X = np.array([-2.0, 0.0, 0.5, 3.0])
FORMS = [f"({{}} {sign} {{}})" for sign in ("+", "-", "*", ">=", "==", "!=")]
FORMS += ["({} / 4)", "(-{})", "abs({})", "min({}, {}, {})", "max({}, {})", "({} if {} else {})", "({} < {} <= {})"]
REFUSED = ["__import__('os')", "x.real", "x ** 2", "[x]", "y", "lambda: 1", "'1'", "True", "1j", "min(x)", "abs(x, 1)"]
REFUSED += ["", "max(*x)", "max(x, 1, key=x)", "(y := 1)", "x in x", "0,5", "1e999", "x\0", "1 if 1 else open", 3]
REFUSED += ["-" * 40 + "x", "x+" * 300 + "x", "(" * 240 + "x" + ")" * 240]


def drawn(rng, depth=0):
    if depth > 3 or rng.random() < 0.2:
        return rng.choice(["x", "x", "2", "0.5", "1e-1"])
    form = rng.choice(FORMS)
    return form.format(*(drawn(rng, depth + 1) for _ in range(3)))


def test_it_agrees_with_python():
    rng = random.Random(0)
    for text in (drawn(rng) for _ in range(300)):
        if len(text) <= 500:
            expected = [float(eval(text, {"x": x})) for x in X.tolist()]
            assert pickle.loads(pickle.dumps(Formula.parse(text)))(X) == pytest.approx(expected), text


@pytest.mark.parametrize("text", REFUSED, ids=range(len(REFUSED)))
def test_anything_else_is_refused(text):
    with pytest.raises(ValueError, match=r"Use x|Shorten|Simplify|must be text"):
        Formula.parse(text)


def test_noise_is_refused_or_gives_numbers():
    rng, taken = random.Random(1), 0
    tokens = [
        "x",
        "1",
        ".",
        "e",
        "(",
        ")",
        ",",
        "-",
        "*",
        "/",
        "<",
        "=",
        " if ",
        " else ",
        "min",
        "abs",
        "_",
        "'",
        "é",
        "\n",
    ]
    for _ in range(5000):
        with suppress(ValueError, InputError):
            assert np.isfinite(Formula.parse("".join(rng.choices(tokens, k=rng.randint(1, 6))))(X)).all()
            taken += 1
    assert taken > 50


def test_each_reading_is_converted_before_the_step_is_averaged(tmp_path):
    rows = [
        f"2024-06-03T00:{minute:02}Z,{price}" for minute, price in zip(range(0, 60, 15), (-90, 10, 10, 10), strict=True)
    ]
    (tmp_path / "spot.csv").write_text("\n".join(["time,spot", *rows]))
    spot = {"file": str(tmp_path / "spot.csv"), "unit": "EUR/MWh", "add": 0.005, "formula": "0.08 if x >= 0 else 0"}

    assert plan(1, {"roof": {"type": "pv", "forecast_kw": 1}}, tariff={"export_price_per_kwh": spot}).costs[
        "export"
    ] == pytest.approx(-0.06)


@pytest.mark.parametrize("form", [listed(0, 2), {"daily": {"00:00": 0, "01:00": 2}}, {"schedule": [{"value": 0}]}])
def test_a_division_by_zero_is_named_unless_it_is_covered(form):
    def load(formula):
        return {"house": {"type": "load", "forecast_kw": form | {"formula": formula}}}

    with pytest.raises(InputError, match=r"forecast_kw.*no usable number for x = 0"):
        site(2, load("1 / x"))
    assert plan(2, load("1 / x if x else 7")).grid_kw[0] == 7
