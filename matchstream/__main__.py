"""`python -m matchstream`."""

from matchstream.cli import main

main()
