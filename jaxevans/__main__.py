"""`python -m jaxevans`."""

from .cli import main

raise SystemExit(main())
