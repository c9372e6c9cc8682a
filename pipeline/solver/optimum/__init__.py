"""The optimum of a graph or a matrix that is whole in memory, with no passes and no tolerance."""
