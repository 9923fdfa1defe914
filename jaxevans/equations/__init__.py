"""Systems of PDEs, their plane waves, and the first-order form of their eigenvalue problem."""
