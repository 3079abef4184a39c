"""What the programs share: arguments, files, the manual page and exits."""
