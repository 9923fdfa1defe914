"""What every other folder uses: argument checks, progress, files, and a look inside tracers."""
