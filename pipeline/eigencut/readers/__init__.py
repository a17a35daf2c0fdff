"""Graph and label files, read as people have them."""
