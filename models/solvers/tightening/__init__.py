"""The linear programs that propose the steps of a proof by bound tightening."""
