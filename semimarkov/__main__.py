"""`python -m semimarkov`."""

from semimarkov.cli import main

if __name__ == "__main__":
    main()
