"""Methods that return a best estimate and its uncertainty."""
