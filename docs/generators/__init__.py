"""What `make docs` adds to the pages: the reference, which is written from the code."""
