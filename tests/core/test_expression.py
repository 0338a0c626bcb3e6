import math

import numpy as np
import pytest

from epigrid import InputError
from epigrid.model.expression import parse

VALUES = {"a": 2.0, "lambda": 3.0, "µ": 5.0, "दर": 7.0, "e": 11.0, "_0": 13.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + a * 3 ** 2 / 4 - -1", 6.5),
        ("lambda * µ + दर", 22),
        ("1e2 + e + _0", 124),
        ("min(a, 1, 3) + max(a, 1) + abs(-1) + floor(2.7)", 6),
        ("exp(log(a)) + sqrt(9) + sin(pi / 2) + cos(0)", 7),
        ("(1 < a <= 2) + (a > 1 and not a == 2) + (0 or a != 3)", 2),
        ("7 % a + 7 // a", 4),
        (" 3 × a − 1 ", 5),
    ],
)
def test_values(text, value):
    assert parse(text)(VALUES) == pytest.approx(value)
    assert parse(text).over(VALUES | {"a": np.full(3, 2.0)}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "a.real",
        "[1][0]",
        "'1'",
        "a if a else 1",
        "1j",
        "2a",
        "2 ^ 3",
        "",
        "exp",
        "exp(1, 2)",
        "min(1)",
        "(" * 999,
        "9**9**9",
        "1e999",
        "1 / 0",
        "log(-1)",
        "(-1) ** 0.5",
        "b",
        "1+" * 5000 + "1",
        "-" * 1500 + "1",
        "9" * 400,
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        parse(text)(VALUES)


def test_a_missing_value_makes_a_condition_false():
    counts = {"I": np.array([0.0, 5]), "N": np.array([0.0, 10])}
    assert parse("I / N >= 0.25").over(counts).tolist() == [0, 1]
    assert math.isnan(parse("I / N").over(counts)[0])
