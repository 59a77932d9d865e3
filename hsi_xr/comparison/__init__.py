"""Several methods on the same repeated draws of training pixels."""
