"""What needs both a problem and its zeros: eigenfunctions, verdicts, sweeps and their storage."""
