"""`tgpe dashboard`: a Panel app that only reads its catalog."""
