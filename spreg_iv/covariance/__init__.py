"""From bread and scores to a covariance matrix. Nothing here knows the estimators."""
