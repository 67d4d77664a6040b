from tests.episode import episode  # noqa: F401
