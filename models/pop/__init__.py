"""The three stages for any polynomial problem."""
