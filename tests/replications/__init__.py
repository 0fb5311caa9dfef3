"""The simulation cells of the five papers, replayed through the public interface."""
