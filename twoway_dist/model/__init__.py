"""Parameters, families and the M-step."""
