"""Shows a pan in a terminal, and takes the operator's keys."""
