"""Small-sample corrections of 2SLS in dynamic simultaneous equations (Phillips and Liu-Evans)."""
