"""The check of a proof by bound tightening. docs/tightening.md has its equations."""
