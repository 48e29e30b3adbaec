"""Results for people: the results folder, plots and the HTML page."""
