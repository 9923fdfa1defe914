"""The CUDA kernels, and their way from source code into a program of JAX's."""
