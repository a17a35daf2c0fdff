"""From an embedding to clusters: roundings, cut values and refinement."""
