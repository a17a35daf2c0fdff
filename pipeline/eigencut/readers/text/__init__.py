"""Text dialects: encodings, delimiters, comments and headers. Lines go in, and fields come out."""
