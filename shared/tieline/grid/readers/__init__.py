"""One module for each kind of file. Nothing in a file is ever run or imported."""
