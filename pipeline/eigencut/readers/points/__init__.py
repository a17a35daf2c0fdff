"""Files of points, read as batches of coordinates and ids."""
