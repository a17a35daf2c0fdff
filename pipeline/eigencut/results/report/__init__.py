"""Pages and pictures, as pure functions from plain data to text or bytes."""
