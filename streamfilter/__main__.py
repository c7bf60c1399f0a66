"""`python -m streamfilter`."""

from streamfilter.cli.app import main

main()
