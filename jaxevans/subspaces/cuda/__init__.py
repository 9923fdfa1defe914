"""The back end for scans by tables on a GPU. Its kernels are in native/cuda."""
