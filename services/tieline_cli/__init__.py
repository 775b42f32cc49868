"""The ``tieline`` command. It alone sees both sides, to launch and compare them."""
