"""What is measured of a partition, and how its clusters are numbered."""
