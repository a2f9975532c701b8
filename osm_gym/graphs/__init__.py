"""Type graphs: the class, its arrivals, readers, generators and the public catalogue."""
