"""QGMM: linear and quadratic moments together, for many weak instruments."""
