import formulaic
import numpy as np
import pytest
from support import CHAIN, assert_same_fit, columns_of

import spreg_iv as siv
from spreg_iv.formula.parser import parse

WEIGHTS = ["W", "M"]


def roles(formula):
    spec = parse(formula, WEIGHTS)
    return {str(term): spec.role(term).value for term in spec.regressors if term.factors}


@pytest.mark.parametrize(
    ("written", "canonical"),
    [
        ("y~W*y+x+[z~i1+i2]|errors = SAR( M )", "y ~ W*y + x + [z ~ i1 + i2] | errors=SAR(M)"),
        ("y ~ W*(a + b)", "y ~ W*a + W*b"),
        ("y ~ W*W*x + W**2*x + W^2*x", "y ~ W**2*x"),
        ("y ~ W*(x + M*x) + W*a:b", "y ~ W*x + W*M*x + W*a:b"),
        ("y ~ W*(a*b) - W*a", "y ~ W*b + W*a:b"),
        ("y ~ x - 1", "y ~ 0 + x"),
        ("y ~ x + 0 + [z ~ 0 + i]", "y ~ 0 + x + [z ~ i]"),
        ("y ~ x + [z ~ x + i]", "y ~ x + [z ~ i]"),
        ("y ~ [a ~ i] + [b ~ j]", "y ~ [a + b ~ i + j]"),
        ("MESS(W)*log(y) ~ x + W*x", "MESS(W)*log(y) ~ x + W*x"),
        ("y ~ L(y, 1) + L(L(y)) + L(a + b:c, 3)", "y ~ L(y) + L(y, 2) + L(a, 3) + L(b, 3):L(c, 3)"),
        ("y ~ L(C(g)) + L({a - b})", "y ~ C(L(g)) + L(I(a - b))"),
        ("`a | b` ~ `c ~ d` + log(`class`) + Q('e f')", "`a | b` ~ `c ~ d` + log(`class`) + `e f`"),
        ("y ~ I((a > 0) | (b > 0)) + {a+1}", "y ~ I((a > 0) | (b > 0)) + {a + 1}"),
        ("y ~ a:b + b:a + (a + c)**2", "y ~ a:b + a + c + a:c"),
        ("y ~ x +\n  w", "y ~ x + w"),
    ],
)
def test_canonical_form(written, canonical):
    spec = parse(written, WEIGHTS)
    assert str(spec) == canonical
    assert parse(canonical, WEIGHTS) == spec


def test_roles():
    assert roles("np.log(y) ~ W*np.log( y ) + W*y + x + W*x + W*z + [z ~ i]") == {
        "W*np.log(y)": "spatial lag",
        "W*y": "endogenous",
        "x": "exogenous",
        "W*x": "exogenous",
        "W*z": "endogenous",
        "z": "endogenous",
    }
    assert roles("y ~ L(y) + L(x) + np.log(L(p)) + [p ~ i]") == {
        "L(y)": "predetermined",
        "L(x)": "exogenous",
        "np.log(L(p))": "predetermined",
        "p": "endogenous",
    }


def test_a_shared_variable_is_not_a_contradiction():
    assert roles("I(y/pop) ~ pop + W*pop")["W*pop"] == "exogenous"
    assert roles("y ~ x + W*x + [z + z:x ~ i + i:x]")["W*x"] == "exogenous"
    assert roles("d['y'] ~ d['x']") == {"{d['x']}": "exogenous"}
    assert roles("np.log(d.y) ~ np.log(d.x)") == {"np.log(d.x)": "exogenous"}
    with pytest.warns(siv.SpregIVWarning, match="shares a variable"):
        assert roles("I(y/pop) ~ W*y")["W*y"] == "endogenous"


@pytest.mark.parametrize(
    ("formula", "message", "underlined"),
    [
        ("y ~ x*W", "write W*x", "x*W"),
        ("y ~ W*x1*x2", "W*(a*b)", "W*x1*x2"),
        ("y ~ a/(W*x) + b", "interaction", "a/(W*x"),
        ("y ~ x + W", "W*x", "W"),
        ("y ~ W@y", "W*y", "@"),
        ("y ~ np.log(W*x)", "cannot be used inside", "np.log(W*x)"),
        ("y ~ x | z ~ i", "[z ~ i]", "z ~ i"),
        ("y ~ x + (z ~ i)", "square brackets", "(z ~ i)"),
        ("y ~ x | state", "fe=state", "state"),
        ("y ~ x | eror=SAR(M)", "Did you mean errors?", "eror=SAR(M)"),
        ("y ~ x | errors=0", "errors=0 is not", "errors=0"),
        ("y ~ x + [z]", "need instruments", "[z]"),
        ("y ~ x + [z ~ i", "never closed", "["),
        ("y ~ x + log(z", "never closed", "log(z"),
        ("y ~ x)", "no partner", ")"),
        ("y ~ x z", "Missing operator", "x z"),
        ("y ~ x +", "must follow", "+"),
        ("y ~ log(a b)", "cannot be read", "log(a b)"),
        ("y ~ L(x, 0)", "whole number", "L(x, 0)"),
        ("y ~ L(a - b)", "L(I(a - b))", "L(a - b)"),
        ("y ~ 2*x", "I(2*x)", "2"),
        ("y ~ W**0*x", "whole number", "0"),
        ("y ~ x:[z ~ i]", "stand alone", "z ~ i"),
        ("y ~ MESS(W)*x", "before the outcome", "MESS(W)"),
        ("a + b ~ x", "one outcome", "a + b"),
        ("W*y ~ x", "one outcome", "W*y"),
        ("y = x", "needs '~'", "y = x"),
    ],
)
def test_errors_point_at_their_place(formula, message, underlined):
    with pytest.raises(siv.FormulaError) as caught:
        parse(formula, WEIGHTS)
    text, _, quoted, pointer = str(caught.value).split("\n")
    assert message in text
    assert "".join(c for c, mark in zip(quoted, pointer, strict=False) if mark == "^") == underlined


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ y + x", "y is the outcome, but also an exogenous regressor"),
        ("y ~ x + x:y", "y is the outcome, but x:y depends on it"),
        ("y ~ z + [z ~ i]", "z is endogenous.*also a regressor outside"),
        ("y ~ I(z**2) + [z ~ i]", "z is endogenous.*exogenous regressor"),
        ("y ~ x + [z + z:x ~ i + i:x] + I(z**2)", r"z is endogenous.*I\(z \*\* 2\) depends"),
        ("y ~ y.abs()", "y is the outcome"),
        ("y ~ [z ~ W*y]", "y is the outcome.*an instrument"),
        ("y ~ [z ~ z + i]", "z is endogenous.*an instrument"),
        ("y ~ [z ~ W*z]", "z is endogenous.*an instrument"),
    ],
)
def test_contradictory_roles(formula, message):
    with pytest.raises(siv.FormulaError, match=message):
        parse(formula, WEIGHTS)


@pytest.mark.parametrize(
    ("formula", "advice"), [("y ~ x^2", r"I\(x\*\*2\)"), ("y ~ lag(y2)", "rows")]
)
def test_habits_from_other_packages_warn(formula, advice):
    with pytest.warns(siv.SpregIVWarning, match=advice):
        parse(formula)


def test_a_very_long_sum():
    spec = parse("y ~ [d ~ " + " + ".join(f"z{j}" for j in range(2000)) + "]")
    assert [str(term) for term in spec.instruments] == [f"z{j}" for j in range(2000)]


@pytest.mark.parametrize(
    ("term", "name", "expected"),
    [
        ("W*x", "W*x", [2, 2.5, 5, 4]),
        ("W*W*x", "W**2*x", [2.5, 3.5, 3.25, 5]),
        ("W**2*x", "W**2*x", [2.5, 3.5, 3.25, 5]),
        ("W*np.log(x)", "W*np.log(x)", np.log(2) * np.array([1, 1, 2, 2])),
        ("W*I(x + x)", "W*I(x + x)", [4, 5, 10, 8]),
    ],
)
def test_lags_on_a_chain(chain, term, name, expected):
    columns = columns_of(f"y ~ {term}", chain, W=CHAIN)
    assert list(columns) == ["Intercept", name]
    np.testing.assert_allclose(columns[name], expected)


def test_a_chain_of_weights_applies_from_the_right(chain):
    other = np.roll(np.eye(4), 1, axis=1)
    columns = columns_of("y ~ W*M*x", chain, W=CHAIN, M=other)
    np.testing.assert_allclose(columns["W*M*x"], CHAIN @ other @ chain.x)


def test_lag_of_a_factor_leaves_out_the_base_level(chain):
    columns = columns_of("y ~ W*C(g)", chain, W=CHAIN)
    assert list(columns) == ["Intercept", "W*C(g)[T.q]", "W*C(g)[T.r]"]
    np.testing.assert_allclose(columns["W*C(g)[T.q]"], CHAIN @ (chain.g == "q"))
    assert columns_of("y ~ 0 + g + W*g", chain, W=CHAIN).shape[1] == 5


@pytest.mark.parametrize(
    "right",
    [
        "x*g + np.log(np.abs(x2))",
        "x:g + x",
        "0 + g + x",
        "g/x + h",
        "g*h",
        "g:h + x:x2",
        "C(g, contr.sum) + poly(x, 2) + scale(x2)",
        "bs(x, df=4) + C(k) + flag + center(`a b`)",
        "(x + x2 + g)**2",
    ],
)
def test_columns_are_formulaics(plain, right):
    plain = plain.assign(h=np.where(plain.i1 > 0, "u", "v"), k=np.arange(90) % 4, flag=plain.i2 > 0)
    plain["a b"] = plain.i1
    theirs = formulaic.model_matrix(right, plain)
    ours = columns_of(f"y ~ {right}", plain)
    assert sorted(ours) == sorted(theirs)
    np.testing.assert_allclose(ours[theirs.columns], theirs.astype(float))


def test_factors_in_brackets_are_coded_against_the_regressors(plain):
    assert list(columns_of("y ~ x + [z ~ g]", plain))[3:] == ["g[T.b]", "g[T.c]"]
    assert list(columns_of("y ~ 0 + x + [z ~ g]", plain))[2:] == ["g[a]", "g[b]", "g[c]"]
    result = siv.fit("y ~ g + [z + z:g ~ i1*g]", plain)
    assert result.instruments[3:] == ["i1", "i1:g[T.b]", "i1:g[T.c]"]
    assert list(result.params.index)[3:] == ["z", "z:g[T.b]", "z:g[T.c]"]


def test_the_callers_names_are_visible(plain):
    def cube(v):
        return v**3

    shift, outside, I = 2.0, plain.x2.sample(frac=1, random_state=0), np.eye(3)  # noqa: E741, F841
    result = siv.fit("y ~ cube(x + shift) + outside + I(exp10(i1)) + sqrt(abs(i2))", plain)
    made = plain.assign(a=(plain.x + 2) ** 3, b=10**plain.i1, c=plain.i2.abs() ** 0.5)
    assert_same_fit(result, siv.fit("y ~ a + x2 + b + c", made))
    assert "outside is not a column" in result.notes[0]


def test_awkward_column_names_inside_calls(plain):
    renamed = plain.rename(columns={"x": "class", "x2": "C", "i1": "a-b"})
    result = siv.fit(
        "y ~ np.exp(`class`) + I(C*2) + C(g) + W*np.abs(`a-b`)", renamed, W="blocks(g)"
    )
    expected = siv.fit("y ~ np.exp(x) + I(x2*2) + C(g) + W*np.abs(i1)", plain, W="blocks(g)")
    assert_same_fit(result, expected)
    assert result.params.index[-1] == "W*np.abs(`a-b`)"


def test_dot_and_columns(plain):
    data = plain.drop(columns="g")
    result = siv.fit('y ~ . + [z ~ columns("i*")]', data)
    assert result.instruments == ["Intercept", "x", "x2", "i1", "i2"]
    assert list(result.params.index) == ["Intercept", "x", "x2", "z"]
    with pytest.raises(siv.FormulaError, match="No column matches"):
        siv.fit('y ~ columns("q*")', data)


def test_a_column_named_w_is_an_ordinary_variable(plain):
    result = siv.fit("y ~ W*x", plain.rename(columns={"x2": "W"}))
    assert list(result.params.index) == ["Intercept", "W", "x", "W:x"]
