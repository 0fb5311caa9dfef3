"""From a `Design` to an `Estimate`: one module per method."""
