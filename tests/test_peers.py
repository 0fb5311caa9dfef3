"""Agreement with established packages; see reference/README.md."""

import numpy as np
import pytest
from support import PEER_CASES, assert_same_fit, peer_call

import spreg_iv as siv

CASES = [c for c in PEER_CASES if c["options"]["method"] in ("ols", "2sls", "gs2sls")]
each_case = pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])


@each_case
def test_estimates_and_standard_errors(case):
    data, keywords = peer_call(case)
    result = siv.fit(case["formula"], data, **keywords)
    assert set(result.params.index) == set(case["params"])
    for ours, theirs in ((result.params, case["params"]), (result.std_errors, case["std_errors"])):
        assert set(ours.dropna().index) == set(theirs)
        np.testing.assert_allclose(ours[list(theirs)], list(theirs.values()), rtol=case["rtol"])
    if "n_instruments" in case["stats"]:
        assert len(result.instruments) == case["stats"]["n_instruments"]


@each_case
def test_row_order_does_not_matter(case):
    data, keywords = peer_call(case)
    straight = siv.fit(case["formula"], data, **keywords)
    shuffled = data.sample(frac=1, random_state=0)
    result = siv.fit(case["formula"], shuffled, **keywords)
    assert_same_fit(result, straight)
    assert result.resid.index.equals(shuffled.index)
    np.testing.assert_allclose(result.resid.loc[data.index], straight.resid, atol=1e-7)
