"""The back end for plain numbers on a CPU: thin calls into the C++, with one frequency in each vector lane."""
