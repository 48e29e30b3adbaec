"""The same terms for binary and count cells, at a cost that follows the cells that are not zero."""
