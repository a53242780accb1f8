"""From a file or arrays to a result, for each kind of data."""
