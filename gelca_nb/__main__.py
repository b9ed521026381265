"""`python -m gelca_nb` is the `gelca` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
