"""A formula on the page, read back as a reader would, is the expression that it came from."""

import random
from xml.etree import ElementTree

import pytest
import sympy as sp

from fmu_builder.report.mathml import mathml

SYMBOLS = {name: sp.Symbol(name) for name in ("a", "b", "long name")}
SIGNS = {"−": "-", "×": "*", "[": "(", "]": ")"}


def tokens(element):
    children = [tokens(child) for child in element]
    match element.tag:
        case "mi" if element.text in ("sin", "cos"):
            return [element.text]
        case "mi":
            return [f"S[{element.text!r}]"]
        case "mn" | "mo":
            return [SIGNS.get(element.text, element.text)]
        case "mfrac":
            return ["(", "(", *children[0], ")", "/", "(", *children[1], ")", ")"]
        case "msqrt":
            return ["sqrt", "(", *children[0], ")"]
        case "msup":
            return [*children[0], "**", "(", *children[1], ")"]
        case "mrow" if (
            children
            and children[0][:2] in (["sin", "**"], ["cos", "**"])
            and element[0].tag == "msup"
        ):
            return [children[0][0], *children[1], *children[0][1:]]
    return [token for child in children for token in child]


def value(expression, values):
    text, operand = "", False
    for token in tokens(
        ElementTree.fromstring(f"<p>{mathml(expression)}</p>".replace("<wbr>", ""))
    ):
        opens = token not in ("+", "-", "*", "/", "**", ")")
        text += "*" * (operand and opens) + token
        operand = token == ")" or (opens and token not in ("(", "sin", "cos", "sqrt"))
    return complex(eval(text, {"S": values, "sin": sp.sin, "cos": sp.cos, "sqrt": sp.sqrt}))


def formula(chance, depth):
    if not depth:
        return chance.choice(
            [*SYMBOLS.values()] * 2 + [sp.Rational(-2, 3), sp.Float(2.5e-7), sp.S(4)]
        )
    x, y = formula(chance, depth - 1), formula(chance, depth - 1)
    other = SYMBOLS["a"] + 7
    return chance.choice(
        [x + y, x - y, x * y, x / (y**2 + other), x * sp.sin(y) ** 2, x / sp.sqrt(y**2 + other)]
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_random_formula_reads_back_to_its_value(seed):
    expression = formula(random.Random(seed), 2 + seed % 3)
    values = {"a": 0.7, "b": 1.3, "long name": -0.4}
    expected = complex(expression.subs({SYMBOLS[name]: x for name, x in values.items()}))
    assert value(expression, values) == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_plain_names_are_set_as_mathematics_and_others_as_they_are():
    assert "<msub><mi>θ</mi><mn>1</mn></msub>" in mathml(sp.Symbol("theta_1"))
    assert "<mi>Ω</mi>" in mathml(sp.Symbol("Omega")) and "<mi>λ</mi>" in mathml(
        sp.Symbol("lambda")
    )
    assert "<mi>a_b^c&lt;/mi&gt;</mi>" in mathml(sp.Symbol("a_b^c</mi>"))
