"""`python -m rfscell.cli`, the same as the `rfscell` command."""

from rfscell.cli import main

if __name__ == "__main__":
    main()
