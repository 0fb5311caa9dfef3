"""The Monte Carlo cells of Shen and Xia (2026), Section 5.1. Pass -s to see the figures."""

import warnings

import numpy as np
import pandas as pd
import pytest

import spreg_iv as siv
from spreg_iv.design.build import Inputs, build_design
from spreg_iv.design.design import Block, Design
from spreg_iv.estimators.averaging import Averaging
from spreg_iv.estimators.base import Settings
from spreg_iv.formula.parser import parse

pytestmark = pytest.mark.slow

# q, relevant instruments, p, σ², τ², cov(e, ε), β, b, c, t, M
EXAMPLES = {
    1: (10, 10, 5, 3.25, 5.69, 3, -1, 3.5, 5, 9, 2),
    3: (450, 45, 20, 5, 2, -2, 1, 2.3, 4, 10, 20),
    4: (450, 45, 20, 5, 5.14, -3.4, 1, 2.5, 5, 10, 20),
}
METHODS = {"MA": {}, "MA+": {"sampling": "correlation"}, "Seng-Li": {"variant": "seng-li"}}

# Example, ρ, n, method, replications; then |bias|, SD, mean SE and coverage as published.
# None marks a figure that does not follow from the paper's formulas: Table 1's SE of MA matches
# second-stage residuals, against Remark 4.4, and its block for ρ = 0.2, n = 400 repeats n = 800.
CELLS = [
    (1, 0, 200, "MA+", 2000, 0.0033, 0.0208, 0.0204, 0.944),
    (1, 0.5, 200, "MA", 2000, 0.0004, 0.0102, 0.0104, 0.948),
    (1, 0, 200, "Seng-Li", 2000, 0.0483, 0.0709, 0.0269, 0.436),
    (3, 0, 200, "MA", 1000, 0.0148, 0.0315, 0.0300, 0.902),
    (3, 0, 200, "MA+", 1000, 0.0118, 0.0268, 0.0261, 0.932),
    (3, 0, 400, "MA", 1000, 0.0066, 0.0244, 0.0230, 0.936),
    (3, 0, 200, "Seng-Li", 1000, 0.3478, 0.0764, 0.0511, 0),
    (4, 0.3, 200, "MA", 1000, 0.0003, 0.0055, 0.0054, 0.950),
    (4, 0.5, 400, "MA", 1000, 0.0002, 0.0029, 0.0029, 0.942),
    (1, 0, 200, "MA", 2000, 0.0033, 0.0210, None, 0.966),
    (1, 0, 800, "MA", 2000, 0.0010, 0.0109, None, 0.956),
    (1, 0.2, 400, "MA", 2000, 0.0006, None, None, 0.968),
]
# SD and SE of those cells from a separate implementation of the formulas.
CORRECTED = {(0, 200): (0.0218, 0.0211), (0, 800): (0.0107, 0.0105), (0.2, 400): (0.0097, 0.0099)}


def generate(rng, example, rho, n):
    q, relevant, p, sigma2, tau2, covariance, beta, b, c, _, _ = EXAMPLES[example]
    z = np.sqrt(1 - rho) * rng.normal(size=(n, q)) + np.sqrt(rho) * rng.normal(size=(n, 1))
    w = rng.normal(size=(n, p))
    root = np.linalg.cholesky([[tau2, covariance], [covariance, sigma2]])
    e, epsilon = root @ rng.normal(size=(2, n))
    x = z[:, :relevant] @ rng.uniform(0, b, relevant) + w @ rng.uniform(-c, c, p) + e
    y = beta * x + w @ rng.choice([-5, -4, -3, -2, -1, 1, 2, 3, 4, 5], p) + epsilon
    return y, x, w, z


def designs(example, rho, n, replications):
    """The formula is read once; each replication replaces only the numbers."""
    rng = np.random.default_rng(0)
    y, x, w, z = generate(rng, example, rho, n)
    frame = pd.concat([pd.DataFrame(w).add_prefix("w"), pd.DataFrame(z).add_prefix("z")], axis=1)
    spec = parse('y ~ columns("w*") + [x ~ columns("z*")]', (), list(frame))
    first = build_design(spec, frame.assign(x=x, y=y), Inputs())
    for _ in range(replications):
        y, x, w, z = generate(rng, example, rho, n)
        regressors = Block(np.column_stack([np.ones(n), w, x]), first.regressors.labels)
        yield Design(spec, first.sample, y, regressors, Block(z, first.excluded.labels), {}, {}, {})


@pytest.mark.parametrize("cell", CELLS, ids=lambda cell: "-".join(map(str, cell[:4])))
def test_published_cell(cell):
    example, rho, n, name, replications, bias, sd, se, coverage = cell
    method = Averaging(*EXAMPLES[example][-2:], **METHODS[name])
    errors, spreads = np.empty((2, replications))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", siv.SpregIVWarning)
        for i, design in enumerate(designs(example, rho, n, replications)):
            estimate = method.estimate(design, Settings(small=True, seed=i))
            errors[i] = estimate.params[-1] - EXAMPLES[example][6]
            spreads[i] = estimate.details.seng_li_std_error or estimate.details.draws[0].std_error
    covered = np.mean(np.abs(errors) <= 1.96 * spreads)
    print(
        f"\n{cell[:5]} {abs(errors.mean()):.4f} {errors.std():.4f} {spreads.mean():.4f} {covered}"
    )
    sd, se = sd or CORRECTED[rho, n][0], se or CORRECTED[rho, n][1]
    assert abs(errors.mean()) == pytest.approx(bias, abs=0.2 * sd)
    assert errors.std() == pytest.approx(sd, rel=0.12)
    assert spreads.mean() == pytest.approx(se, rel=0.07)
    assert covered == pytest.approx(coverage, abs=0.08 if name == "Seng-Li" else 0.04)


# The slopes of x on 50 instruments, for n = 200 and errors of unit variance and correlation 0.6.
SLOPES = {
    "three strong": np.r_[1.0, 0.7, 0.5, np.zeros(47)],
    "one borderline": np.r_[0.25, np.zeros(49)],
    "all weak": np.full(50, np.sqrt(1 / 200)),
}
CHOICES = {
    "averaging": {"method": Averaging(10, 20)},
    "averaging by BIC": {"method": "averaging"},
    "lasso": {"instruments": siv.Lasso()},
    "lasso by cv": {"instruments": siv.Lasso(penalty="cv")},
}


@pytest.mark.parametrize("slopes", SLOPES)
@pytest.mark.parametrize("choice", CHOICES)
def test_poor_coverage_comes_with_a_remark(choice, slopes):
    rng, rows, replications = np.random.default_rng(0), [], 300
    for seed in range(replications):
        z, (e, v) = rng.normal(size=(200, 50)), rng.normal(size=(2, 200))
        x = z @ SLOPES[slopes] + 0.6 * e + 0.8 * v
        data = pd.DataFrame(z).add_prefix("z").assign(x=x, y=x + e)
        try:
            result = siv.fit('y ~ [x ~ columns("z*")]', data, seed=seed, **CHOICES[choice])
        except siv.IdentificationError:
            continue
        error = result.params["x"] - 1
        rows.append((error, abs(error) <= 1.96 * result.std_errors["x"], bool(result.notes)))
    errors, covered, remarked = np.array(rows).T
    print(
        f"\n{choice}, {slopes}: {len(rows)} fits, bias {errors.mean():.3f}, "
        f"coverage {covered.mean():.2f}, remarked {remarked.mean():.2f}"
    )
    # A miss without a remark may be as frequent as the nominal 5%, up to three standard errors.
    silent = np.sum((1 - covered) * (1 - remarked)) / replications
    assert silent <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / replications)
