"""From a `Design` and its `Estimate` to tests, impacts and predictions. Nothing here prints."""
