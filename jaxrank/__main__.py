import sys

from jaxrank.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
