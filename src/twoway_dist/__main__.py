"""`python -m twoway_dist` is the `twoway` command."""

from twoway_dist.cli import main

if __name__ == "__main__":
    main(prog_name="twoway")
