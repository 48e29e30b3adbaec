"""Tables of any layout, whatever file they came in."""
