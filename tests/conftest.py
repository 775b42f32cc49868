import gc


def pytest_collection_finish():
    """The libraries last for the whole run, so no collection of garbage needs to walk them."""
    gc.freeze()
    gc.set_threshold(50_000)
