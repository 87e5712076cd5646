"""The command line: from its words and files to a public call, and printing the result."""
