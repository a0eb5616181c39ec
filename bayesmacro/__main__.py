"""Run the command line as ``python -m bayesmacro``."""

from bayesmacro.cli import main

if __name__ == "__main__":
    main()
