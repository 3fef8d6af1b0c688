"""Machine code for the one hot routine: a matrix times shards.

`product` is the way in. It picks an instruction set (`choice`), lays out tables for it (`multipliers`), and
calls `driver`, which checks the buffers and runs the loops that `loop` generates. `native` has Numba compile
both, and keeps the result.
"""
