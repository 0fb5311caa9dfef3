"""Estimates that no method should report without comment, by subject."""

from spreg_iv.design.design import Design
from spreg_iv.estimators.base import Estimate, Settings
from spreg_iv.review.dynamics import review_dynamics
from spreg_iv.review.instruments import review_instruments
from spreg_iv.review.spatial import review_spatial
from spreg_iv.review.std_errors import review_std_errors


def review(design: Design, settings: Settings, estimate: Estimate) -> None:
    stage = estimate.stage or design
    review_instruments(stage, settings, estimate)
    review_spatial(design, estimate)
    review_dynamics(design, estimate)
    review_std_errors(stage, settings, estimate)
