"""`python -m mlattractor`."""

from mlattractor.cli import main

if __name__ == "__main__":
    main()
