"""TCP and UDP."""
