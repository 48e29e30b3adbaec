"""The search on a large array of sparse cells, which works from statistics and never forms the cells."""
