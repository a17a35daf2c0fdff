"""From a graph and its nodes' features to one joint graph, which the methods then cluster."""
