"""Numerics on bare arrays. Nothing here knows names or pandas."""
