"""The kplusm command. It parses, makes one library call, and prints."""
