"""From a `ModelSpec`, a frame and weights to a `Design`. Nothing here knows the estimators."""
