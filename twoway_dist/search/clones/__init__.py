"""The search for a model in which each cluster has its own path of states, as the clones of a tumour do."""
