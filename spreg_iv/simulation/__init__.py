"""Drawing data from a model, and running estimators on many draws."""
