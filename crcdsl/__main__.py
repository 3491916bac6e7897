"""`python -m crcdsl`."""

from crcdsl.cli.app import main

main()
