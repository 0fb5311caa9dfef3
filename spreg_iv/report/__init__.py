"""Tables and text for people. Nothing here knows how a number was computed."""
