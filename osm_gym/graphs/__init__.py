"""Type graphs: the class, readers, generators and the public catalogue."""
