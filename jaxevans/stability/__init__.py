"""The verdict on one profile, its spectrum and its eigenfunctions."""
