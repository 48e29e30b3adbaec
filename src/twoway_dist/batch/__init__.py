"""Many panels of features in one run."""
