"""Machine code for the one hot routine, a matrix times shards."""
