"""The names that stand for many shipped studies."""

PAPER = "paper"
QUICK_PAPER = "paper-quick"
QUICK_PREFIX = "quick-"  # of each study of that set, before the name of its full-size original
