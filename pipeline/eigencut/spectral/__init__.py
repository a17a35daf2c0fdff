"""The relaxed problem: components, the Laplacian and its lowest eigenpairs."""
