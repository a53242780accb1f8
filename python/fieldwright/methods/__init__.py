"""One file for each public method, and below them what the methods share."""
