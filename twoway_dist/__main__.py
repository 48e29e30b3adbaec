"""`python -m twoway_dist` is the `twoway` command."""

from twoway_dist.cli import run

if __name__ == "__main__":
    run()
