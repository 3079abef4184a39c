"""The command line: arguments, the manual page, progress and exits."""
