"""What else a table may be, for the messages of readers that cannot make an edge list of it."""

IF_POINTS = "If its rows are points, --points (the config section points) clusters them"
IF_ADJACENCY = "If each row is a node and then its neighbours, set input.format to adjlist"
IF_TWO_SIDED = "If rows and columns are two kinds of node, set input.bipartite to true"
