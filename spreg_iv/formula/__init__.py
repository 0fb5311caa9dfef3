"""From the text of a formula to a `ModelSpec`. Nothing here sees the data's values."""
