"""What rests on disk or in object storage: the stage cache, stored graphs and results."""
