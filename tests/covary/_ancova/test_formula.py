import pytest

import covary
from covary._ancova.formula import label, parse

COLUMNS = ["a", "b", "c", "yield (kg/ha)", "a+b", "it`s", 7]


@pytest.mark.parametrize(
    ("given", "terms"),
    [
        ("a * b", "a, b, a:b"),
        ("a + b:c", "a, b:c"),
        ("a/b/c", "a, a:b, a:b:c"),
        ("(a + b)/c", "a, b, a:b:c"),
        ("a/(b + c)", "a, a:b, a:c"),
        ("(a + b) * c", "a, b, c, a:c, b:c"),
        ("a:b + b:a + a:a", "a, a:b"),
        ("a+b", "a+b"),
        ("yield (kg/ha)", "yield (kg/ha)"),
        ("`yield (kg/ha)`:`it\\`s`", "yield (kg/ha):it`s"),
        (["a", 7], "a, 7, a:7"),
    ],
)
def test_expansion(given, terms):
    assert ", ".join(map(label, parse("treatments", given, COLUMNS, "*"))) == terms


@pytest.mark.parametrize("given", ["a +", "(a", "a)", "a ** b", "`a", "", "a b", "print(1)", 8])
def test_anything_else_is_refused(given):
    with pytest.raises(covary.CovaryError, match="treatments"):
        parse("treatments", given, COLUMNS, "*")
