"""Each likelihood as block statistics, a merge and a finish."""
