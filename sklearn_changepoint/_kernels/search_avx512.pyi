from .search_portable import *  # noqa: F403
