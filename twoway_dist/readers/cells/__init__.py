"""Single cells: many features, most of whose windows are empty."""
