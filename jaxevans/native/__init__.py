"""The hot loops, in C++. Each has a twin in JAX. The sources in src/ name files from the top of the package."""
