import random

import pytest

from srptw import InputError, Parameter
from srptw.expressions import Expression

PARAMETERS = (
    Parameter("x", 0.5),
    Parameter("n", 3),
    Parameter("rule", "as", choices=("as", "acs", "mmas")),
    Parameter("fast", False),
)
VALUES = {"x": 0.25, "n": 7, "rule": "acs", "fast": True}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("n // 2 + n % 2 - -x * 2 ** 3", 6),
        ("min(n, 4, 5) + max(x, 1) + abs(-n)", 12),
        ("round(n / 2) + round(x, 1) + floor(x) + ceil(x)", 5.2),
        ("log(8, 2) + log(1) + sqrt(n + 2)", 6),
        ("fast + 1", 2),
        ("0 < x < n <= 7", True),
        ("rule in ['as', 'acs'] and rule not in ('mmas',) and rule != 'as'", True),
        ("not fast or n == 7.0", True),
        ("fast == true and fast != False", True),
        ("  x > 1\n or n > 1", True),
        ("n / 0 > 100 and log(0) < -100", True),
        ("sqrt(-1) > 0", None),
        ("9 ** 9 ** 9 ** 9 > 0", None),
    ],
)
def test_it_means_what_python_means(text, value):
    wanted = bool if value is None or isinstance(value, bool) else float
    assert Expression(text, PARAMETERS, wanted)(VALUES) == pytest.approx(value)


def test_random_formulas_agree_with_python():
    rng = random.Random(1)

    def number(depth):
        if not depth:
            return rng.choice(["x", "n", "2", "0.5"])
        return rng.choice(["({} + {})", "{} - {}", "{} * {}", "min({}, {})", "-{} / (1 + abs({}))"]).format(
            number(depth - 1), number(depth - 1)
        )

    def condition(depth):
        if not depth:
            return f"{number(2)} {rng.choice(['<', '>=', '==', '!='])} {number(1)}"
        return rng.choice(["{} and {}", "({} or {})", "not {} or {}"]).format(
            condition(depth - 1), condition(depth - 1)
        )

    texts = [condition(2) for _ in range(200)]
    results = [Expression(text, PARAMETERS, bool)(VALUES) for text in texts]
    assert results == [eval(text, {}, VALUES) for text in texts] and set(results) == {True, False}


@pytest.mark.parametrize(
    ("text", "value"),
    [("x > 0", None), ("not x > 0", None), ("x > 0 or n > 0", True), ("x > 0 and n < 0", False)],
)
def test_a_parameter_that_does_not_apply_is_unknown(text, value):
    assert Expression(text, PARAMETERS, bool)({"n": 1}) is value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "is not allowed"),
        ("exec('1')", "unknown function 'exec'"),
        ("x.real > 0", "is not allowed"),
        ("[n for n in (1,)]", "is not allowed"),
        ("rule * 10 ** 9 == 'a'", "rule is a text, but should be a number"),
        ("rule < 'b'", "rule is a text"),
        ("rule == 1", "1 is a number, but should be a text"),
        ("rule == 'acss'", "did you mean 'acs'"),
        ("rule == acs", "a text needs quotes"),
        ("rule in 'acs'", "followed by a list"),
        ("rule == 'as' or 'acs'", "should be true or false"),
        ("x + 1", "should be true or false"),
        ("x = 1", "as in Python"),
        ("x > 0 && n > 0", "as in Python"),
        ("sqrt(1, 2) > 0", "wrong number of arguments"),
        ("-" * 1500 + "1 > 0", "nested too deeply|too complex"),
        ("x\0", "null"),
        (True, "in quotes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text, PARAMETERS, bool)
