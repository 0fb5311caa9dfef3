"""What `Result.explain` says: the model, the steps of each method, and their layout."""
