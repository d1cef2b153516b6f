"""`python -m drmodels` is the `drmodels` command."""

from drmodels.cli import main

if __name__ == "__main__":
    main()
