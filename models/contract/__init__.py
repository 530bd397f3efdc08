"""What goes in and what comes out: updates, options, policies, verdicts and errors."""
