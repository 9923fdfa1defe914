"""The back end in pure JAX, batched over frequencies: for traced calls and accelerators, and without a compiler."""
