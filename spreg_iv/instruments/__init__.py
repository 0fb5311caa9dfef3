"""From a `Design` to a set of instruments."""
