"""What every other folder uses: argument checks, progress, small linear algebra, and a look inside tracers."""
