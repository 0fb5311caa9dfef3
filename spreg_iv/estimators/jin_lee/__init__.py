"""GS2SLS with many instruments, after Jin and Lee (2015).

Without ``errors=`` this is Liu and Lee (2013), and without ``W*y`` too, Donald and Newey (2001).
"""
