"""From recipes, files and objects to sparse `Weights` in the data's row order."""
