"""`python -m ridematch_env` is the `ridematch` command."""

from .cli.main import main

if __name__ == "__main__":
    main()
