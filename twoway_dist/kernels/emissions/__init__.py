"""Log densities of cells, and their moments: the weighted sums from which the M-step works.

forms       the forms that a log density can take, and their moments; start here
blocks      the cells as kernels take them, and their gathering into tiles
densities   a tile's log densities and moments, in any form
cellwise    those of the forms that have no short sufficient statistics
tables      between tiles and the shared chain's tables of (window, state)
summed      the shared chain's emissions and moments for the plain forms, from sums of cells
by_pair     the same for any form, a pair of a feature and a cluster at a time
by_feature  what lets `summed` serve a cellwise form whose shift is one number for each feature
rising      what it then lacks for counts with a dispersion for each cluster
"""
