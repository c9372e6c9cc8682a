"""Other matchers, each a program that reads a file and prints its weight as JSON."""
