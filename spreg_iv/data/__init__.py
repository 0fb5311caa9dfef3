"""From files, examples and other libraries' frames to pandas frames."""
