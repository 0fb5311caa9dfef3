"""What the methods do differently under random effects, and in dynamic panels."""
