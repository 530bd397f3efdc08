"""Methods that look for points and multipliers. Nothing that they return is trusted."""
