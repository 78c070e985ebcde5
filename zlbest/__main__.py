"""`python -m zlbest` is the `zlbest` command."""

from zlbest.cli import main

if __name__ == "__main__":
    main()
